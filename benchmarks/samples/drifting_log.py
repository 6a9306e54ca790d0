"""Writes instances/samples/week.parquet: a synthetic log in which contents are published, peak and fade."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_START = 1_772_409_600  # 2026-03-02, in Unix time
_HOUR = 3600
# Each site's share of the requests, and its hours ahead of UTC.
_SITES = {
    "FRA": (20, 1),
    "LHR": (16, 0),
    "CDG": (10, 1),
    "AMS": (7, 1),
    "MAD": (5, 1),
    "WAW": (4, 1),
    "ARN": (3, 1),
    "JFK": (14, -5),
    "ORD": (7, -6),
    "ATL": (5, -5),
    "DFW": (4, -6),
    "SFO": (5, -8),
}


def drifting_log(
    days: float = 7, requests_per_hour: float = 350, contents_per_day: int = 150, seed: int = 0
) -> pa.Table:
    """A content's popularity is Pareto. It halves every 3 to 48 hours, except for a few that last."""
    generator, hours = np.random.default_rng(seed), round(24 * days)
    contents = round(contents_per_day * (days + 4))
    published = np.sort(generator.uniform(-96, hours, contents))
    half_life = np.where(
        generator.random(contents) < 0.03, 1e4, np.exp(generator.uniform(np.log(3), np.log(48), contents))
    )
    appeal = np.minimum(generator.pareto(1.1, contents) + 0.05, 60)
    size = generator.lognormal(np.log(4e6), 0.6, contents).astype(np.int64)
    share, ahead = np.array(list(_SITES.values())).T
    parts = []
    for hour in range(hours):
        age = hour + 0.5 - published
        weight = np.where(age > 0, appeal * 2 ** (-age.clip(0) / half_life), 0.0)
        waking = 1 + 0.7 * np.cos(2 * np.pi * (hour + ahead - 19) / 24)
        site = np.repeat(
            np.arange(len(share)), generator.poisson(requests_per_hour * waking * share / share.sum())
        )
        time = _START + _HOUR * hour + np.sort(generator.integers(_HOUR, size=len(site)))
        parts.append(
            (
                time,
                generator.permutation(site),
                generator.choice(contents, len(site), p=weight / weight.sum()),
            )
        )
    time, site, content = map(np.concatenate, zip(*parts, strict=True))
    return pa.table(
        {
            "time": pa.array(time, pa.timestamp("s", "UTC")),
            "site": pa.array(list(_SITES)).take(site),
            "content": pa.array([f"/clips/{number}.mp4" for number in range(contents)]).take(content),
            "bytes": size[content],
        }
    )


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.samples.drifting_log", description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=Path("instances/samples/week.parquet"))
    encodings = {
        "use_dictionary": ["site", "content", "bytes"],
        "column_encoding": {"time": "DELTA_BINARY_PACKED"},
    }
    pq.write_table(drifting_log(), parser.parse_args(words).file, compression="zstd", **encodings)


if __name__ == "__main__":
    main()
