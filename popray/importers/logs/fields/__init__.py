"""The fields of a request, in any log format: their column names, and how their values are parsed."""
