"""Checkpoints: `contents` says what one holds, `checkpointer` when it is saved and whether a run may resume
from it, and `file` how it is stored.
"""
