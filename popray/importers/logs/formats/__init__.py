"""One reader for each syntax of log. `detection` chooses among them.

A reader tests a file's first lines, and then yields one `ParseTask` for each block of the file.
"""
