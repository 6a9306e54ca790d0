"""Importers, which make instances from other formats: access logs, network files and OR-Library files."""
