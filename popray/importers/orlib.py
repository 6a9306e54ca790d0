"""OR-Library's capacitated warehouse location files, converted to instances with the same optimum.

One content of 1 MB starts at an origin that cannot serve. Copying it to a warehouse costs the fixed cost of
opening that warehouse. A period lasts 8 s, so that one Mbps carries one unit of demand.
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

_PLACEHOLDER = "capacity"  # written in place of a number, in files that are solved at several capacities


def read_orlib_cap(path: str | os.PathLike[str], capacity: float | None = None) -> Instance:
    """`capacity`, if given, replaces every warehouse's capacity. Raises `InputError` for a bad file."""
    if capacity is not None and not 0 < capacity < math.inf:
        raise InputError(f"capacity (--capacity) is {capacity!r}. Make it a finite number above 0.")
    tokens = _TokenReader(Path(path))
    warehouses, customers = tokens.count("the number of warehouses"), tokens.count("the number of customers")
    sites = [
        (tokens.capacity(number, capacity), tokens.number(f"the fixed cost of warehouse {number}"))
        for number in range(1, warehouses + 1)
    ]
    rows = [_read_customer(tokens, number, warehouses) for number in range(1, customers + 1)]
    tokens.finish()
    (capacities, fixed), table = np.array(sites).T, np.array(rows)
    if capacities.sum() < table[:, 0].sum() * (1 - 1e-9):
        raise InputError(
            f"{path}: the customers need {table[:, 0].sum():,.10g} and the warehouses hold only "
            f"{capacities.sum():,.10g}. Raise the capacities, in the file or with --capacity."
        )
    return _as_instance(capacities, fixed, table[:, 0], table[:, 1:])


def _read_customer(tokens: "_TokenReader", number: int, warehouses: int) -> list[float]:
    demand = tokens.number(f"the demand of customer {number}")
    if demand == 0:  # costs are for a customer's whole demand, so a unit cost would be 0 ÷ 0
        raise tokens.error(f"customer {number} has no demand. Give it some, or take it out of the file.")
    return [demand, *(tokens.number(f"a cost of serving customer {number}") for _ in range(warehouses))]


def _as_instance(capacity: Floats, fixed: Floats, demand: Floats, cost: Floats) -> Instance:
    warehouses = [f"warehouse-{number + 1}" for number in range(len(capacity))]
    customers = [f"customer-{number + 1}" for number in range(len(demand))]
    zeros = np.zeros(len(customers))
    return make_instance(
        periods=2,
        period_seconds=8,
        costs={"backlog_factor": 100},
        servers={
            "server": [*warehouses, "origin", *customers],
            "disk_mb": np.concatenate([np.ones(len(warehouses) + 1), zeros]),
            "bandwidth_mbps": np.concatenate([capacity, [0], zeros]),
            "copy_price": np.concatenate([fixed, [0], zeros]),
        },
        contents={"content": ["goods"], "size_mb": [1], "origin": ["origin"]},
        requests={
            "request": customers,
            "content": ["goods"] * len(customers),
            "site": customers,
            "period": [1] * len(customers),
            "max_rate_mbps": zeros + 1,
            "count": demand,
        },
        latency={
            "source": ["origin", *(customer for customer in customers for _ in warehouses)],
            "target": [warehouses[0], *warehouses * len(customers)],
            "rtt_ms": np.append(1.0, cost / demand[:, None]),
        },
    )


class _TokenReader:
    """Reads the file's numbers in order. Line breaks have no meaning, but are counted for messages."""

    def __init__(self, path: Path) -> None:
        try:
            lines = path.read_text(encoding="utf-8-sig").split("\n")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. Name an OR-Library cap file.") from None
        except UnicodeDecodeError:
            raise InputError(f"{path} is not a text file. If it is compressed, unpack it first.") from None
        self._path, self._line = path, 1
        self._tokens = ((number, token) for number, line in enumerate(lines, 1) for token in line.split())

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
        token = self._next(what)
        if token.lower() != _PLACEHOLDER:
            listed = self._parsed(token, what)
            return listed if given is None else given
        if given is None:
            raise self.error(
                f"the file does not state {what}. Give it with --capacity (capacity= in Python)."
            )
        return given

    def finish(self) -> None:
        if extra := next(self._tokens, None):
            self._line = extra[0]
            raise self.error(
                f"{quoted(extra[1])} comes after the last customer. "
                "Check the two counts at the top of the file."
            )

    def _next(self, what: str) -> str:
        self._line, token = next(self._tokens, (self._line, ""))
        if not token:
            raise self.error(
                f"the file ends before {what}. Check the two counts at its top, and that it is complete."
            )
        return token

    def _parsed(self, token: str, what: str) -> float:
        try:
            value = float(token)
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise self.error(f"{what} is {quoted(token)}. Make it a finite number, 0 or more.")
        return value
