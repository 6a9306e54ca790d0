"""The cost's terms, in two groups: money that is paid, and the price that is put on waiting."""

from collections.abc import Mapping

BILL, DELAY = "bill", "price on delay"
GROUPS = {BILL: ("replication", "storage", "egress"), DELAY: ("delivery", "backlog")}


def has_prices(terms: Mapping[str, float]) -> bool:
    """Whether these are the terms of a format 2 instance."""
    return "egress" in terms


def total(terms: Mapping[str, float], group: str) -> float:
    return sum(terms.get(term, 0.0) for term in GROUPS[group])
