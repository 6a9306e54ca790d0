"""Times turns of the loop on synthetic logs, with folders for stores."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.csv

import popray
from benchmarks import page
from benchmarks.commands import call
from benchmarks.journal import Figures, Saved
from benchmarks.trials import Places, Trial
from popray.applying.fleet import Server

_START, _HOUR = 1_772_409_600, 3600
_FILE_BYTES = 1000  # so that the time is popray's, and not that of moving bytes


class Size(NamedTuple):
    sites: int
    contents: int
    hours: int
    lines_an_hour: int
    files_a_disk: int


_SIZES = Size(20, 20_000, 14 * 24, 20_000, 1000), Size(300, 100_000, 24, 100_000, 600)


def trials(places: Places) -> Iterator[Trial]:
    for size in _SIZES:
        yield Trial(f"loop {size.sites}", 300, partial(_two_turns, size))


def _two_turns(size: Size) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        call(set_up, folder, size)
        first = call(make_turn, folder, size.hours)
        call(run_an_hour, folder, size)
        return {"first": first, "next": call(make_turn, folder, size.hours + 1)}


def set_up(folder: str, numbers: list[int]) -> Figures:
    size, generator, top = Size(*numbers), np.random.default_rng(0), Path(folder)
    names = ["origin", *(f"site{number}" for number in range(size.sites))]
    for name in (*names, "logs"):
        (top / name).mkdir()
    for number in range(size.contents):
        (top / f"origin/{number}.bin").write_bytes(bytes(_FILE_BYTES))
    sites = {
        **{"site": names, "store": names, "url": [f"http://{name}.invalid" for name in names]},
        "latitude": generator.uniform(-45, 60, len(names)),
        "longitude": generator.uniform(-180, 180, len(names)),
        "disk_mb": np.full(len(names), size.files_a_disk * _FILE_BYTES / 1e6),
    }
    pyarrow.csv.write_csv(pa.table(sites), top / "sites.csv")
    (top / "loop.toml").write_text(
        f'sites = "sites.csv"\nlogs = ["logs"]\nstate = "state"\ntop = {size.contents}\n'
    )
    for hour in range(size.hours):
        _log_an_hour(top, size, hour)
    return {}


def run_an_hour(folder: str, numbers: list[int]) -> Figures:
    """The sites keep all that the plan told them to, and log their requests."""
    size, top = Size(*numbers), Path(folder)
    for row in pyarrow.csv.read_csv(top / "state/actions/changes.csv").to_pylist():
        if row["action"] == "keep":
            os.link(f"{top}/origin{row['content']}", f"{top}/{row['server']}{row['content']}")
    _log_an_hour(top, size, size.hours)
    return {}


def _log_an_hour(top: Path, size: Size, hour: int) -> None:
    generator, lines = np.random.default_rng(hour), size.lines_an_hour

    def zipf(count: int, exponent: float) -> list[int]:
        weights = np.arange(1.0, count + 1) ** -exponent
        return list(generator.choice(count, lines, p=weights / weights.sum()).tolist())

    times = _START + _HOUR * (hour + np.sort(generator.random(lines)))
    with (top / f"logs/day-{hour // 24}.log").open("a") as log:
        for time, site, content in zip(
            times.tolist(), zipf(size.sites, 0.5), zipf(size.contents, 0.7), strict=True
        ):
            log.write(
                f'{{"time":"{time:.3f}","site":"site{site}","role":"client","method":"GET",'
                f'"path":"/{content}.bin","status":"200","bytes":"{_FILE_BYTES}"}}\n'
            )


def make_turn(folder: str, hours: int) -> Figures:
    def write_includes(site: Server, version: str, includes: Mapping[str, bytes], reload: object) -> None:
        for path, text in includes.items():
            site.store.write(path, [text])

    until = datetime.fromtimestamp(_START + _HOUR * hours, UTC)
    with patch("popray.applying.publishing.publish", write_includes):  # there is no nginx to confirm them
        return popray.turn(Path(folder, "loop.toml"), yes=True, until=until).figures


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    phases = "reading", "solving", "applying"
    rows = [
        [
            f"{size.sites} sites, {size.contents:,} files, {size.hours // 24} d of logs: {name} turn",
            *(f"{run[key]:,}" for key in ("lines", "copy")),
            *(f"{run['seconds'][phase]:.1f}" for phase in phases),
            *(f"{run[key]:,.0f}" for key in ("wall_seconds", "peak_mb")),
        ]
        for size in _SIZES
        for name, run in saved[f"loop {size.sites}"].items()
    ]
    return {
        "loop": page.table(
            ["", "new lines", "copies", *(f"{phase}, s" for phase in phases), "in all, s", "peak MB"], rows
        )
    }
