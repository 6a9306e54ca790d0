"""Importing access logs as instances. `steps` runs these in order:

1. `log_files` lists the files.
2. `formats` detects each file's format, and parses it in blocks with one column for each field.
3. `demand.scan` runs step 2 on threads, keeps the lines that are demand, and spools them to disk.
4. `sites` maps the logs' site labels to servers, and `demand.horizon` chooses the periods.
5. `demand.aggregation` counts the requests for each content, site and period.
6. `instance` adds what no log records: locations, an origin, capacities and prices.
7. `summary` reports what was read, skipped and assumed.

`request_log` reads the same lines one by one, in order of time, for a forecast or a replay.
`options` holds the user's flags, and `fields` interprets values such as times and URLs in every format.

To add a log format:

- If it is JSON lines, W3C, CSV or Parquet with new column names, add those to `_SPELLINGS` in
  `fields/aliases.py`. No new reader is needed.
- Otherwise, add a module to `formats/` with `recognises(sample)` and `read(...)`; `formats/apache.py` is the
  shortest example. Call it from `_detect_and_read` in `formats/detection.py`.
- Either way, add a writer of that format to `WRITERS` in `tests/importers/logs/sample_logs.py`, which runs it
  through the tests that all formats share, and describe it in `docs/logs.md`.
"""
