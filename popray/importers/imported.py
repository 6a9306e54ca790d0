"""The result of an import."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popray.cdn.model.instance import Instance


@dataclass(frozen=True)
class Imported:
    """An instance, with what was read, skipped and assumed to make it."""

    instance: Instance
    read: dict[str, Any] = field(default_factory=dict)  # counts and names, serialisable as JSON
    skipped: dict[str, int] = field(default_factory=dict)  # a count for each reason
    assumed: dict[str, str] = field(default_factory=dict)  # a sentence for each topic
    heading: str = ""  # a comment for the top of instance.toml

    def summary(self) -> dict[str, Any]:
        return {"read": self.read, "skipped": self.skipped, "assumed": self.assumed}


@dataclass
class ImportSummary:
    """The `read`, `skipped` and `assumed` of an `Imported`, filled in while files are read."""

    read: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, int] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)

    def skip(self, number: int | np.integer, reason: str) -> None:
        if number:
            self.skipped[reason] = int(number)
