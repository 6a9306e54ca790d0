"""The README's table of results."""

import statistics

from benchmarks import page
from benchmarks.journal import Saved
from benchmarks.sections import gaps, hashcode, planning, pmedian, simulation
from benchmarks.trials import SEEDS, Places

SECTIONS = (planning, gaps, hashcode, pmedian, simulation)


def blocks(places: Places, saved: Saved) -> dict[str, str]:
    """All the `SECTIONS` must have been measured."""

    def savings(name: str, policy: str) -> str:
        shares = (planning.ratios(saved, trace, name, policy) for trace in planning.REAL_TRACES)
        return " and ".join(f"{1 - statistics.median(each):.0%}" for each in shares)

    def score(name: str) -> str:
        return f"{statistics.median(saved[f'hashcode {name} {seed}']['cost'] for seed in SEEDS):,}"

    found = gaps.gaps(places, saved).values()
    medians = max(statistics.median(ours) for _, ours in pmedian.gaps(places, saved).values())
    rows = [
        (
            "two real traces, against S3-FIFO caches that ask the nearest holder",
            f"**{savings('popray', 'popray')} cheaper**; {savings('nginx', 'popray')} within nginx's means",
        ),
        (
            f"{len(found)} networks after {gaps.LIMIT:g} s, against a proved bound",
            f"**{statistics.median(found):.1%} above it** on the median one, {max(found):.1%} on the worst",
        ),
        (
            "Google Hash Code 2017, best known "
            + " and ".join(f"{best:,}" for _, best in hashcode.FILES.values()),
            f"**{' and '.join(map(score, hashcode.FILES))}**",
        ),
        ("p-median of up to 13,509 points, against the optima", f"**at most {medians:.2%} above**"),
    ]
    return {"headlines": "\n".join(map(page.table_row, [("problem", "popray"), ("---", "---"), *rows]))}
