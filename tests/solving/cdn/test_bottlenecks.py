import numpy as np
import pytest

import popray
from popray.cdn.model.model import build_model
from popray.cdn.model.plan import Deliveries
from popray.cdn.solution.master import build_master
from popray.solving.cdn.bottlenecks import bottlenecks_after_search


@pytest.mark.parametrize(
    ("price", "second_holds", "expected"),
    [(199, False, [("a", 10, 1, 199)]), (199, True, None), (7, False, None), (0, False, None)],
)
def test_prices_are_believed_only_if_they_explain_the_shortage(price, second_holds, expected):
    """Server a is full with half of the demand, and b is idle. An unserved MB costs 2 × 100 × 10 / 10."""
    instance = popray.make_instance(
        periods=2,
        period_seconds=8,
        servers={"server": ["a", "b"], "disk_mb": [10, 10], "bandwidth_mbps": [10, 10]},
        contents={"content": ["film"], "size_mb": [10], "origin": ["a"]},
        requests={"content": ["film"], "site": ["a"], "period": [1], "max_rate_mbps": [10], "count": [2]},
        latency={"source": ["a"], "target": ["b"], "rtt_ms": [10]},
    )
    model, held = build_model(instance), np.array([[[True, False], [True, second_holds]]])
    sent = Deliveries(*np.array([[0], [0], [1]], np.int32), np.array([0.5]))
    master = build_master(model, held, sent)
    master.price[0, 1] = price
    assert bottlenecks_after_search(instance, model, master, sent) == expected
