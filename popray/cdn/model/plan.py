"""A plan: by name for users, and by row number for the search and the checker."""

from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from popray.cdn.model.instance import Instance
from popray.common.arrays import Floats, Ints


class Placement(NamedTuple):
    """One row for each interval in which a server holds a content. Rows may overlap."""

    content: Ints
    server: Ints
    first_period: Ints
    last_period: Ints


class Deliveries(NamedTuple):
    """One row for each share of a request. Repeated rows add up."""

    request: Ints
    server: Ints
    period: Ints
    fraction: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Which server holds which content when, and who serves each request, as two Arrow tables."""

    placement: pa.Table
    deliveries: pa.Table

    def __repr__(self) -> str:
        return f"<Plan: {len(self.placement):,} placement rows, {len(self.deliveries):,} deliveries>"


class NumberedPlan(NamedTuple):
    """A plan that refers to the rows of one instance."""

    placement: Placement
    deliveries: Deliveries

    def named(self, instance: Instance) -> Plan:
        held, sent = self
        servers = instance.servers.name
        placement = held._asdict() | {
            "content": instance.contents.name.take(held.content),
            "server": servers.take(held.server),
        }
        deliveries = sent._asdict() | {
            "request": instance.requests.name.take(sent.request),
            "server": servers.take(sent.server),
        }
        return Plan(pa.table(placement), pa.table(deliveries))
