"""The README's table of results."""

import statistics
from collections.abc import Collection
from itertools import islice
from types import ModuleType

from benchmarks import page
from benchmarks.journal import Saved
from benchmarks.sections import planning, quality, scale
from benchmarks.trials import Places

Row = tuple[str, str, str]

_HEADER = "| problem | measured against | popray |", "| --- | --- | --- |"


def _planning_rows(places: Places, saved: Saved) -> list[Row]:
    def savings(name: str, policy: str) -> str:
        shares = (
            statistics.median(planning.ratios(saved, trace, name, policy)) for trace in planning.REAL_TRACES
        )
        return " and ".join(f"{1 - share:.0%}" for share in shares)

    result = (
        f"**{savings('popray', 'popray')} cheaper**, with pushes paid for; {savings('nginx', 'popray')} "
        "with nginx's LRU between plans. A greedy cache that knows the whole network saves "
        f"{savings('caches', 'greedy')}"
    )
    return [("two real traces, planned from the past", "S3-FIFO caches that ask the nearest holder", result)]


def _quality_rows(places: Places, saved: Saved) -> list[Row]:
    compared = quality.comparisons(places, saved)
    gaps = [statistics.median(one.gaps(quality.POPRAY)) for one in compared]
    leads = [1 - one.cost(quality.POPRAY) / one.cost(quality.RIVAL) for one in compared]
    servers = [one.servers for one in compared]
    networks = f"{len(compared)} networks of {min(servers)} to {max(servers)} servers"
    against_bound = (
        f"**{statistics.median(gaps):.1%} above it** on the median network, and {max(gaps):.1%} on the worst"
    )
    against_rival = (
        f"cheaper on {sum(lead > 0 for lead in leads)} of {len(leads)}, by a median "
        f"{statistics.median(leads):.1%}"
    )
    return [
        (f"{networks}, for {quality.LIMIT:g} s", "a proved lower bound", against_bound),
        ("the same", "fix-and-optimise with HiGHS", against_rival),
    ]


def _scale_rows(places: Places, saved: Saved) -> list[Row]:
    largest, catalogue = (scale.run_of(size, saved) for size in (scale.LARGEST, scale.CATALOGUE))
    problem = f"{scale.CATALOGUE.title}, for {catalogue['wall_seconds'] / 60:.0f} min"
    time_and_memory = (
        f"a first plan in {largest['start_seconds']:.0f} s, and the last in "
        f"{largest['wall_seconds'] / 60:.0f} min, in {largest['peak_mb'] / 1000:.1f} GB"
    )
    return [
        (problem, "a proved lower bound", f"{catalogue['gap']:.1%} above it"),
        (scale.LARGEST.title, "", time_and_memory),
    ]


# In the table's order: a section, the number of its rows, and what makes them.
_SOURCES = (planning, 1, _planning_rows), (quality, 2, _quality_rows), (scale, 2, _scale_rows)


def blocks(places: Places, saved: Saved, measured: Collection[ModuleType]) -> dict[str, str]:
    """A section that was not measured now keeps its published rows, as it keeps its tables."""
    published = iter(page.read_block(places.pages, "headlines").strip().splitlines()[len(_HEADER) :])
    lines = list(_HEADER)
    for section, count, rows in _SOURCES:
        kept = list(islice(published, count))
        lines += map(page.table_row, rows(places, saved)) if section in measured else kept
    return {"headlines": "\n".join(lines)}
