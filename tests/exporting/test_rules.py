import numpy as np
import pytest

import popray
from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import bandwidth_mb
from popray.cdn.model.plan import Deliveries, NumberedPlan, Placement
from popray.cdn.model.rules import rules_in
from tests.cdn.cases import priced_instance


@pytest.mark.parametrize("seed", range(6))
def test_no_weight_goes_to_a_server_that_is_out_of_reach_banned_or_drained(seed):
    instance = priced_instance(seed)
    trips = RoundTrips(instance)
    routing = popray.export(instance, popray.solve(instance, max_subproblems=1, workers=1).plan).routing
    assert len(routing) > 0
    for row in routing.to_pylist():
        period, site, content, server = (int(row[key]) for key in ("period", "site", "content", "server"))
        assert bandwidth_mb(instance)[server, period] > 0
        assert rules_in(instance, period).allowed[content, server]
        rtt = trips.between(*np.array([[site], [server], [period]], np.int32))
        assert row.get("max_rtt_ms") is None or rtt[0] <= row["max_rtt_ms"] + 1e-9


def test_clients_with_a_limit_do_not_share_weights_with_those_without(tmp_path):
    instance = popray.make_instance(
        periods=1,
        servers={"server": ["near", "far"], "disk_mb": [9, 9], "bandwidth_mbps": [9, 9]},
        contents={"content": ["x"], "size_mb": [1], "origin": ["far"]},
        replicas={"content": ["x"], "server": ["near"]},
        requests={
            "content": ["x"] * 2,
            "site": ["near"] * 2,
            "period": [0] * 2,
            "max_rate_mbps": [9] * 2,
            "access_ms": [5, 5],
            "limit_ms": [20, None],
        },
        latency={"source": ["near"], "target": ["far"], "rtt_ms": [100]},
    )
    plan = NumberedPlan(
        Placement([0, 0], [0, 1], [0, 0], [0, 0]), Deliveries([0, 1], [0, 1], [0, 0], [1.0, 1.0])
    )
    exported = popray.export(instance, plan.named(instance))
    exported.write(tmp_path / "out")
    assert (tmp_path / "out/routing.csv").read_text().splitlines() == [
        "period,site,content,server,share,max_rtt_ms",
        "0,near,x,near,1,15",
        "0,near,x,far,1,",
    ]
