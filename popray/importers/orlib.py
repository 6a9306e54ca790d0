"""OR-Library's capacitated warehouse location files, converted to instances with the same optimum.

One content of 1 MB starts at an origin that cannot serve. Copying it to a warehouse costs the fixed cost of
opening that warehouse. A period lasts 8 s, so that one Mbps carries one unit of demand.
"""

import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats
from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.instance.files import make_instance
from popray.io.text.names import quoted
from popray.io.text.streams import read_text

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
    table = _read_customers(tokens, warehouses, customers)
    tokens.finish()
    capacities, fixed = np.array(sites).T
    if capacities.sum() < table[:, 0].sum() * (1 - 1e-9):
        raise InputError(
            f"{path}: the customers need {table[:, 0].sum():,.10g} and the warehouses hold only "
            f"{capacities.sum():,.10g}. Raise the capacities, in the file or with --capacity."
        )
    return _as_instance(capacities, fixed, table[:, 0], table[:, 1:])


def _read_customers(tokens: "_TokenReader", warehouses: int, customers: int) -> Floats:
    """A row for each customer: its demand, and then its costs.

    Holmberg's files have as many numbers, but all the demands come first, so only the line breaks tell.
    """
    numbers = range(1, customers + 1)

    def demand(number: int) -> float:
        if (value := tokens.number(f"the demand of customer {number}")) == 0:
            # Costs are for a customer's whole demand, so a unit cost would be 0 ÷ 0.
            raise tokens.error(f"customer {number} has no demand. Give it some, or take it out of the file.")
        return value

    def cost(number: int) -> float:
        return tokens.number(f"a cost of serving customer {number}")

    by_warehouse = tokens.lines_begin_at(range(0, customers * (warehouses + 1), customers))
    by_customer = tokens.lines_begin_at([0]) and tokens.lines_begin_at(
        range(customers, customers * (warehouses + 1), warehouses)
    )
    is_orlib = tokens.lines_begin_at(range(0, customers * (warehouses + 1), warehouses + 1))
    if is_orlib or not (by_warehouse or by_customer):
        return np.array([[demand(number), *(cost(number) for _ in range(warehouses))] for number in numbers])
    demands = [demand(number) for number in numbers]
    if by_warehouse:
        costs = np.transpose([[cost(number) for number in numbers] for _ in range(warehouses)])
    else:
        costs = np.array([[cost(number) for _ in range(warehouses)] for number in numbers])
    warn(
        f"{tokens.path} is read in Holmberg's layout: all demands, and then the costs of each "
        f"{'warehouse' if by_warehouse else 'customer'}. A customer may use several warehouses here, so the "
        "optimum can be below the published one."
    )
    return np.column_stack([demands, costs])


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
    """Reads the file's numbers in order. Line breaks are counted for messages."""

    def __init__(self, path: Path) -> None:
        lines = read_text(path).split("\n")
        self.path, self._line = path, 1
        self._tokens = [(number, token) for number, line in enumerate(lines, 1) for token in line.split()]
        self._position = 0

    def lines_begin_at(self, offsets: Iterable[int]) -> bool:
        """Whether each of the coming tokens at these offsets is the first of its line."""
        tokens, positions = self._tokens, (self._position + offset for offset in offsets)
        return all(at < len(tokens) and tokens[at - 1][0] < tokens[at][0] for at in positions)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self._line}: {problem}")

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
        if self._position < len(self._tokens):
            self._line, extra = self._tokens[self._position]
            raise self.error(
                f"{quoted(extra)} comes after the last customer. Check the two counts at the top of the file."
            )

    def _next(self, what: str) -> str:
        if self._position == len(self._tokens):
            raise self.error(
                f"the file ends before {what}. Check the two counts at its top, and that it is complete."
            )
        self._line, token = self._tokens[self._position]
        self._position += 1
        return token

    def _parsed(self, token: str, what: str) -> float:
        try:
            value = float(token)
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise self.error(f"{what} is {quoted(token)}. Make it a finite number, 0 or more.")
        return value
