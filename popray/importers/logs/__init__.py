"""Importing access logs as instances. `steps` runs these in order:

1. `log_files` lists the files.
2. `formats` detects each file's format, and parses it in blocks with one column for each field.
3. `demand.scan` runs step 2 on threads, keeps the lines that are demand, and spools them to disk.
4. `sites` maps the logs' site labels to servers, and `demand.horizon` chooses the periods.
5. `demand.aggregation` counts the requests for each content, site and period.
6. `instance` adds what no log records: locations, an origin, capacities and prices.
7. `summary` reports what was read, skipped and assumed, and `scan_warnings` what may have been misread.

`request_log` reads the same lines one by one, in order of time, for a forecast or a replay.
`options` holds the user's flags, and `fields` interprets values such as times and URLs in every format.
The formats that are recognised unaided are listed in `fields/vendors.py`.
"""
