"""Folders, local or at a URI, and replacing their files safely."""
