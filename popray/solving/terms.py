"""The cost's terms, in two groups: money that is paid, and the price that is put on waiting."""

from collections.abc import Mapping

BILL, DELAY = "bill", "price on delay"
GROUPS = {BILL: ("replication", "storage", "egress"), DELAY: ("delivery", "backlog")}


def has_prices(terms: Mapping[str, float]) -> bool:
    """Without a price on storage or egress, the cost need not be money."""
    return any(terms.get(term, 0) > 0 for term in ("storage", "egress"))


def total(terms: Mapping[str, float], group: str) -> float:
    return sum(terms.get(term, 0.0) for term in GROUPS[group])
