"""One reader for each log format. `detection` chooses among them.

A reader's `recognises(sample)` tests a file's first lines, and its `read` yields one `ParseTask` for each
block of the file. `traces` is the fallback, and so has no `recognises`.
"""
