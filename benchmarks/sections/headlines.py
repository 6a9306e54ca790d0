"""The README's table of results."""

import statistics

from benchmarks.journal import Saved
from benchmarks.sections import planning, quality, scale
from benchmarks.trials import Places

SOURCES = planning, quality, scale


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    def savings(variant: str) -> str:
        shares = (statistics.median(planning.ratios(saved, trace, variant)) for trace in planning.TRACES)
        return " and ".join(f"{1 - share:.0%}" for share in shares)

    compared = quality.comparisons(places, saved)
    gaps = [statistics.median(one.gaps(quality.POPRAY)) for one in compared]
    leads = [1 - one.cost(quality.POPRAY) / one.cost(quality.RIVAL) for one in compared]
    times = [statistics.median(one.seconds_to(one.cost(quality.RIVAL))) for one in compared]
    largest, catalogue = (scale.run_of(size, saved) for size in (scale.LARGEST, scale.CATALOGUE))
    servers = [one.servers for one in compared]
    against_cache = (
        f"**{savings('popray')} cheaper**, with pushes paid for. "
        f"A greedy cache that knows the whole network saves {savings('greedy')}"
    )
    against_bound = (
        f"**{statistics.median(gaps):.1%} above it** on the median network, and {max(gaps):.1%} on the worst"
    )
    against_rival = (
        f"cheaper on {sum(lead > 0 for lead in leads)} of {len(leads)}, by a median "
        f"{statistics.median(leads):.1%}. Its final cost takes popray a median "
        f"**{statistics.median(times):.0f} s**"
    )
    at_scale = (
        f"a first plan in {largest['trace'][0][0]:.0f} s, and the last in "
        f"{largest['wall_seconds'] / 60:.0f} min, in {largest['peak_mb'] / 1000:.1f} GB"
    )
    networks = f"{len(compared)} networks of {min(servers)} to {max(servers)} servers"
    minutes = f"{catalogue['wall_seconds'] / 60:.0f} min"
    lines = [
        ("problem", "measured against", "popray"),
        ("---", "---", "---"),
        (
            "two real traces, planned from the past",
            "S3-FIFO caches that ask the nearest holder",
            against_cache,
        ),
        (f"{networks}, for {quality.LIMIT:g} s", "a proved lower bound", against_bound),
        ("the same", "fix-and-optimise with HiGHS", against_rival),
        (
            f"{scale.CATALOGUE.title}, for {minutes}",
            "a proved lower bound",
            f"{catalogue['gap']:.1%} above it",
        ),
        (scale.LARGEST.title, "", at_scale),
    ]
    return {"headlines": "\n".join("| " + " | ".join(line) + " |" for line in lines)}
