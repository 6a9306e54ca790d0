"""OR-Library's capacitated warehouse files, as instances that have the same optimum.

One content of 1 MB starts at an origin that cannot serve. Copying it to a warehouse costs the fixed cost
of opening that warehouse. A period lasts 8 s, so that one Mbps carries one unit of demand.
"""

import math
import os
from pathlib import Path

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.instance.files import make_instance
from popray.io.text.names import quoted

_PLACEHOLDER = "capacity"  # stands where the number would, in files that are published at several


def read_orlib_cap(path: str | os.PathLike[str], capacity: float | None = None) -> Instance:
    """`capacity` replaces that of every warehouse. Raises `InputError` with the line and a remedy."""
    if capacity is not None and not 0 < capacity < math.inf:
        raise InputError(f"capacity (--capacity) is {capacity!r}. Make it a finite number above 0.")
    words = _Words(Path(path))
    warehouses, customers = words.count("the number of warehouses"), words.count("the number of customers")
    sites = [
        (words.capacity(number, capacity), words.number(f"the fixed cost of warehouse {number}"))
        for number in range(1, warehouses + 1)
    ]
    rows = [_customer(words, number, warehouses) for number in range(1, customers + 1)]
    words.finish()
    (room, fixed), table = np.array(sites).T, np.array(rows)
    if room.sum() < table[:, 0].sum() * (1 - 1e-9):
        raise InputError(
            f"{path}: the customers need {table[:, 0].sum():,.10g} and the warehouses hold only "
            f"{room.sum():,.10g}. Raise the capacities, in the file or with --capacity."
        )
    return _as_instance(room, fixed, table[:, 0], table[:, 1:])


def _customer(words: "_Words", number: int, warehouses: int) -> list[float]:
    demand = words.number(f"the demand of customer {number}")
    if demand == 0:  # its costs are for the whole demand, so they give no price for a unit
        raise words.error(f"customer {number} has no demand. Give it some, or take it out of the file.")
    return [demand, *(words.number(f"a cost of serving customer {number}") for _ in range(warehouses))]


def _as_instance(capacity: Floats, fixed: Floats, demand: Floats, cost: Floats) -> Instance:
    warehouses = [f"warehouse-{number + 1}" for number in range(len(capacity))]
    customers = [f"customer-{number + 1}" for number in range(len(demand))]
    nothing = np.zeros(len(customers))
    return make_instance(
        periods=2,
        period_seconds=8,
        costs={"backlog_factor": 100},
        servers={
            "server": [*warehouses, "origin", *customers],
            "disk_mb": np.concatenate([np.ones(len(warehouses) + 1), nothing]),
            "bandwidth_mbps": np.concatenate([capacity, [0], nothing]),
            "copy_price": np.concatenate([fixed, [0], nothing]),
        },
        contents={"content": ["goods"], "size_mb": [1], "origin": ["origin"]},
        requests={
            "request": customers,
            "content": ["goods"] * len(customers),
            "site": customers,
            "period": [1] * len(customers),
            "max_rate_mbps": nothing + 1,
            "count": demand,
        },
        latency={
            "source": ["origin", *(customer for customer in customers for _ in warehouses)],
            "target": [warehouses[0], *warehouses * len(customers)],
            "rtt_ms": np.append(1.0, cost / demand[:, None]),
        },
    )


class _Words:
    """The file's numbers in order. Line breaks mean nothing in this format, but an error names the line."""

    def __init__(self, path: Path) -> None:
        try:
            lines = path.read_text(encoding="utf-8-sig").split("\n")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. Name an OR-Library cap file.") from None
        except UnicodeDecodeError:
            raise InputError(f"{path} is not a text file. If it is compressed, unpack it first.") from None
        self._path, self._line = path, 1
        self._words = ((number, word) for number, line in enumerate(lines, 1) for word in line.split())

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self._line}: {problem}")

    def number(self, what: str) -> float:
        return self._parsed(self._next(what), what)

    def count(self, what: str) -> int:
        value = self.number(what)
        if value < 1 or not value.is_integer():
            raise self.error(f"{what} is {value:g}. Make it a whole number, 1 or more.")
        return int(value)

    def capacity(self, warehouse: int, given: float | None) -> float:
        what = f"the capacity of warehouse {warehouse}"
        word = self._next(what)
        if word.lower() != _PLACEHOLDER:
            listed = self._parsed(word, what)
            return listed if given is None else given
        if given is None:
            raise self.error(f"the file leaves {what} open. Give one with --capacity (capacity= in Python).")
        return given

    def finish(self) -> None:
        if extra := next(self._words, None):
            self._line = extra[0]
            raise self.error(
                f"{quoted(extra[1])} comes after the last customer. Check the two counts that open the file."
            )

    def _next(self, what: str) -> str:
        self._line, word = next(self._words, (self._line, ""))
        if not word:
            raise self.error(
                f"the file ends before {what}. Check that it is complete, and the two counts that open it."
            )
        return word

    def _parsed(self, word: str, what: str) -> float:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise self.error(f"{what} is {quoted(word)}. Make it a finite number, 0 or more.")
        return value
