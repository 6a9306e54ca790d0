"""Small logs, as Arrow tables of time, site, content and bytes."""

import pyarrow as pa
import pyarrow.parquet as pq

START = 1_772_409_600  # a midnight


def log_of(*requests):
    """Each request is its seconds from START, its site, its content and its MB."""
    time, site, content, mb = zip(*requests, strict=True)
    stamps = pa.array([round(1000 * (START + one)) for one in time], pa.timestamp("ms", "UTC"))
    return pa.table({"time": stamps, "site": site, "content": content, "bytes": [round(x * 1e6) for x in mb]})


def rows_of(log):
    """In order of time, with ties in the table's order."""
    rows = [(row["time"].timestamp(), row["site"], row["content"], row["bytes"]) for row in log.to_pylist()]
    return sorted(rows, key=lambda row: row[0])


def saved(log, folder, name="log"):
    pq.write_table(log, path := folder / f"{name}.parquet")
    return path
