"""The reference instances, and the values that are known for them."""

import csv
from pathlib import Path
from typing import NamedTuple

from benchmarks.trials import Places

TOLERANCE = 1e-6  # the checker's


class Reference(NamedTuple):
    name: str
    folder: Path
    servers: int
    bound: float  # 0 if none is listed
    is_proved: bool  # whether the bound is the optimum


def references(places: Places) -> list[Reference]:
    """Those with the fewest servers first."""
    listed = [
        Reference(
            name=row["instance"],
            folder=places.given(f"reference/{row['instance']}"),
            servers=int(row["servers"]),
            bound=float(row["bound"] or 0),
            is_proved=row["proved_optimal"] == "true",
        )
        for row in read_rows(places.given("reference/values.csv"))
    ]
    return sorted(listed, key=lambda reference: reference.servers)


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
