"""Collects violations: all are counted, and the first few of each rule get a message."""

import json
from collections import Counter
from typing import Any

import numpy as np

from popray.cdn.checker.result import Violation
from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags

RULES: tuple[str, ...] = ("life", "start", "origin", "disk", "holder", "window", "pace", "total", "bandwidth")
RULES += ("replicas", "pin", "ban", "reach")
MAX_LISTED = 20
TOLERANCE = 1e-6


class ViolationLog:
    def __init__(self, instance: Instance) -> None:
        self._names = {
            "content": instance.contents.name,
            "server": instance.servers.name,
            "request": instance.requests.name,
        }
        self._listed: dict[str, list[Violation]] = {rule: [] for rule in RULES}
        self._counts: Counter[str] = Counter()

    def add(self, rule: str, broken: Flags, template: str, **fields: Any) -> None:
        """Record a violation for each flag that is set.

        Each field is one value or an array as long as `broken`, and fills the template. `content`,
        `server` and `request` are row numbers, and are shown by name.
        """
        rows = np.flatnonzero(broken)
        self._counts[rule] += len(rows)
        listed = self._listed[rule]
        for row in rows[: MAX_LISTED - len(listed)]:
            values = {key: np.broadcast_to(field, broken.shape)[row].item() for key, field in fields.items()}
            names = {key: self._names[key][values[key]].as_py() for key in self._names if key in values}
            shown = values | {key: json.dumps(name, ensure_ascii=False) for key, name in names.items()}
            listed.append(Violation(rule, template.format(**shown), period=values.get("period"), **names))

    @property
    def listed(self) -> list[Violation]:
        return [violation for rule in RULES for violation in self._listed[rule]]

    @property
    def counts(self) -> dict[str, int]:
        return {rule: self._counts[rule] for rule in RULES if self._counts[rule]}
