"""A trade-off is an experiment with one instance for each value of a millisecond. This reads its points."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import pyarrow as pa

from popray.experiments.folder import EXPERIMENT_FORMAT, ExperimentFolder, best_path, instance_path
from popray.experiments.results import Experiment
from popray.solving.terms import BILL, GROUPS, total

TABLE, PICTURE = "tradeoff.csv", "tradeoff.png"
_SERVICE = ("mean_delay_ms", "p95_delay_ms", "late_share", "backlog_share", "unserved_share")
_SCHEMA = pa.schema(
    [
        *((name, pa.float64()) for name in ("value", "bill", *GROUPS[BILL], *_SERVICE)),
        ("comparable", pa.bool_()),
        ("cost", pa.float64()),
        *((name, pa.string()) for name in ("plan", "instance")),
    ]
)


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff:
    """The bill and the delay of the best plan for each value of a millisecond."""

    points: pa.Table  # the rows of tradeoff.csv, by rising value; only those that have a plan
    picture: str | None  # None without matplotlib, or without points
    experiment: Experiment

    def summary(self) -> dict[str, Any]:
        """What `popray tradeoff --json` prints."""
        runs = self.experiment.summary()
        own = {"format": EXPERIMENT_FORMAT, "points": self.points.to_pylist(), "picture": self.picture}
        return own | {key: runs[key] for key in runs if key not in ("best", "tables")}

    def __repr__(self) -> str:
        return f"<Tradeoff in {self.experiment.folder}: {len(self.points):,} points>"


def value_text(value: float) -> str:
    """Without an exponent unless that takes many zeros, so that neighbouring values are easy to compare."""
    text = f"{value:.12g}"
    return f"{Decimal(text):f}" if 1e-7 <= value < 1 else text.replace("+", "")


def point_name(value: float) -> str:
    """The name of the value's instance, and so of its folders."""
    return f"ms-{value_text(value)}"


def write_points(folder: ExperimentFolder, values: list[float]) -> pa.Table:
    summaries = {value: folder.summary(best_path(point_name(value))) for value in values}
    rows = [_point(folder, value, summary) for value, summary in summaries.items() if summary is not None]
    return folder.write_rows(TABLE, rows, _SCHEMA)


def _point(folder: ExperimentFolder, value: float, summary: Mapping[str, Any]) -> dict[str, Any]:
    terms, name = summary["terms"], point_name(value)
    return {
        "value": value,
        "bill": total(terms, BILL),
        **{term: terms.get(term, 0.0) for term in GROUPS[BILL]},
        **{figure: summary["service"][figure] for figure in _SERVICE},
        "comparable": summary["shortage"] is None,
        "cost": summary["cost"],
        "plan": str(folder.at(best_path(name))),
        "instance": str(folder.at(instance_path(name))),
    }
