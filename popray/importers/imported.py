"""What an importer gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popray.cdn.model.instance import Instance


@dataclass(frozen=True)
class Imported:
    """An instance, and an account of how it came from the files."""

    instance: Instance
    read: dict[str, Any] = field(default_factory=dict)  # figures and names, fit for JSON
    skipped: dict[str, int] = field(default_factory=dict)  # how many, for each reason
    assumed: dict[str, str] = field(default_factory=dict)  # a sentence for each thing that the files lack
    heading: str = ""  # a comment for the top of instance.toml

    def summary(self) -> dict[str, Any]:
        return {"read": self.read, "skipped": self.skipped, "assumed": self.assumed}


@dataclass
class Account:
    """The parts of an `Imported`, as they are gathered."""

    read: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, int] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)

    def skip(self, number: int | np.integer, reason: str) -> None:
        if number:
            self.skipped[reason] = int(number)
