"""Tables in CSV, Parquet or memory. `reader` and `writer` are the entry points."""
