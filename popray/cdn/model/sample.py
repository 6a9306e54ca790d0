"""A two-server instance on which every kernel is compiled."""

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Contents, Costs, Instance, Latency, Replicas, Requests, Servers


def sample_instance() -> Instance:
    """Two servers, and one request for a content that the other server has."""
    one, zero, unit, pair = np.ones(1, np.int32), np.zeros(1, np.int32), np.ones(1), np.ones(2)
    return Instance(
        periods=2,
        period_seconds=8.0,
        ms_per_km=1.0,
        costs=Costs(copy_per_ms=0.01),
        servers=Servers(pa.array(["a", "b"]), pair, pair, pair, pair, pair, pair, pair, 0 * pair),
        contents=Contents(pa.array(["c"]), unit, zero, zero, one, np.zeros(1, np.bool_), unit, 2 * unit),
        requests=Requests(pa.array(["r"]), zero, one, one, unit, unit, unit, unit, unit, 99 * unit),
        latency=Latency(zero, one, 10 * unit, -one),
        replicas=Replicas(zero[:0], zero[:0]),
    )
