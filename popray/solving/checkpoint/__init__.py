"""Checkpoints: their file, what they hold, when they are saved, and whether a run may resume from one."""
