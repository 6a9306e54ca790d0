"""OR-Library's capacitated warehouse location files, converted to instances with the same optimum.

One content of 1 MB starts at an origin that cannot serve. Copying it to a warehouse costs the fixed cost of
opening that warehouse. A period lasts 8 s, so that one Mbps carries one unit of demand.
"""

import math
import os
import re
from pathlib import Path

import numpy as np

from popray.cdn.model.instance import Instance
from popray.common.arguments import refusal
from popray.common.arrays import Flags, Floats, Longs
from popray.errors import InputError
from popray.io.input_errors import warn
from popray.io.instance.files import make_instance
from popray.io.text.names import quoted
from popray.io.text.streams import read_text

_NUMBER = r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_PLACEHOLDER = "capacity"  # written in place of a number, in files that are solved at several capacities


def read_orlib_cap(path: str | os.PathLike[str], capacity: float | None = None) -> Instance:
    """`capacity`, if given, replaces every warehouse's capacity. Raises `InputError` for a bad file."""
    if capacity is not None and not 0 < capacity < math.inf:
        raise refusal("capacity", capacity, "a finite number above 0")
    lines = read_text(Path(path)).split("\n")
    tokens = [(number, token) for number, line in enumerate(lines, 1) for token in line.split()]

    def read(at: int, what: str, is_count: bool = False, is_demand: bool = False) -> float:
        line, token = tokens[at] if at < len(tokens) else (tokens or [(1, "")])[-1]
        value = float(token) if re.fullmatch(_NUMBER, token) else math.nan
        if at >= len(tokens):
            problem = f"the file ends before {what}. Check the two counts at its top, and that it is complete"
        elif token.lower() == _PLACEHOLDER and _PLACEHOLDER in what:
            if capacity is not None:
                return capacity
            problem = f"the file does not state {what}. Give it with --capacity (capacity= in Python)"
        elif not value < math.inf:
            problem = f"{what} is {quoted(token)}. Make it a finite number, 0 or more"
        elif is_count and (value < 1 or value % 1):
            problem = f"{what} is {value:g}. Make it a whole number, 1 or more"
        elif is_demand and value == 0:  # costs are for the whole demand, so a unit cost would be 0 ÷ 0
            problem = f"{what} is 0. Give it some, or take that customer out of the file"
        else:
            return value
        raise InputError(f"{path}, line {line}: {problem}.")

    counts = enumerate(("warehouses", "customers"))
    warehouses, customers = (int(read(at, f"the number of {what}", is_count=True)) for at, what in counts)
    sites = [
        (
            read(2 * site, f"the capacity of warehouse {site}"),
            read(2 * site + 1, f"the fixed cost of warehouse {site}"),
        )
        for site in range(1, warehouses + 1)
    ]
    start, end = 2 + 2 * warehouses, 2 + 2 * warehouses + customers * (warehouses + 1)
    if len(tokens) < end:
        read(end, f"the end of customer {(len(tokens) - start) // (warehouses + 1) + 1}")
    begins_line = np.diff([line for line, _ in tokens])[start - 1 : end - 1] > 0
    demand, cost = np.empty(customers), np.empty((customers, warehouses))
    for customer, (own, *others) in enumerate(
        (start + _places(begins_line, warehouses, customers, path)).tolist()
    ):
        demand[customer] = read(own, f"the demand of customer {customer + 1}", is_demand=True)
        cost[customer] = [read(at, f"a cost of serving customer {customer + 1}") for at in others]
    for line, extra in tokens[end:]:
        raise InputError(
            f"{path}, line {line}: {quoted(extra)} comes after the last customer. Check the two counts at "
            "the top."
        )
    capacities, fixed = np.array([(capacity or own, price) for own, price in sites]).T
    if capacities.sum() < demand.sum() * (1 - 1e-9):
        raise InputError(
            f"{path}: the customers need {demand.sum():,.10g} and the warehouses hold only "
            f"{capacities.sum():,.10g}. Raise the capacities, in the file or with --capacity."
        )
    return _as_instance(capacities, fixed, demand, cost)


def _places(begins_line: Flags, warehouses: int, customers: int, path: object) -> Longs:
    """For each customer, where its demand and then its costs are among the numbers after the warehouses.

    Holmberg's files have as many numbers, but all the demands come first, so only the line breaks tell.
    """
    places, by_warehouse = np.arange(len(begins_line)), begins_line[::customers].all()
    by_customer = begins_line[0] and begins_line[customers::warehouses].all()
    if begins_line[:: warehouses + 1].all() or not (by_warehouse or by_customer):
        return places.reshape(customers, -1)
    warn(
        f"{path} is read in Holmberg's layout: all demands, and then the costs of each "
        f"{'warehouse' if by_warehouse else 'customer'}. A customer may use several warehouses here, so the "
        "optimum can be below the published one."
    )
    if by_warehouse:
        return places.reshape(-1, customers).T
    return np.column_stack([places[:customers], places[customers:].reshape(customers, -1)])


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
