"""Reading and writing files: text, tables, folders, and popray's own formats."""
