"""Importing access logs as instances. `steps` runs these in order:

1. `log_files` lists the files.
2. `formats` detects each file's format, and parses it in blocks with one column for each field.
3. `demand.scan` runs step 2 on threads, keeps the lines that are demand, and spools them to disk.
4. `scan_checks` refuses what was probably misread, and `sites` maps the logs' site labels to servers.
5. `demand.repeats` and `demand.roll_ups` make each request count once.
6. `demand.catalogue` names and sizes the contents, and `demand.tail` groups those that cost little.
7. `demand.aggregation` counts the requests for each content, site and period of `demand.horizon`.
8. `instance` adds what no log records: locations, an origin, capacities and prices.
9. `summary` reports what was read, skipped and assumed.

`request_log` reads the same lines one by one, in order of time, for a forecast or a replay.
`options` holds the user's flags, and `fields` interprets values such as times and URLs in every format.
The formats that are recognised unaided are listed in `fields/vendors.py`.
"""
