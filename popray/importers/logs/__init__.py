"""Access logs, read as instances.

files → blocks of `Cells` (one reader for each format) → `sift` keeps the demand → a `Spool` on disk →
`fold` counts it by content, site and period → `build` adds servers and prices.
"""
