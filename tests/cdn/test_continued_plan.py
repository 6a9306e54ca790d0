"""A first plan that starts from what the servers hold."""

import numpy as np
import pytest

import popray


def network(popularity, held, disk, periods=2, size=None):
    """Four sites in a row, far from the origin, with the same demand from period 1."""
    names, sites = [f"c{n}" for n in range(len(popularity))], ["a", "b", "c", "d"]
    size = np.ones(len(names)) if size is None else size
    rows = [(n, site, period) for n in range(len(names)) for site in sites for period in range(1, periods)]
    content, site, period = map(list, zip(*rows, strict=True))
    return popray.make_instance(
        periods=periods,
        costs={"copy_per_ms": 1},
        servers={
            "server": ["origin", *sites],
            "disk_mb": [size.sum() + 1, *[disk] * 4],
            "bandwidth_mbps": [1e6] * 5,
            "copy_price": [0] * 5,
            "latitude": [0] * 5,
            "longitude": [90, 0, 5, 10, 15],
        },
        contents={
            "content": names,
            "size_mb": size,
            "origin": ["origin"] * len(names),
            "keep_origin": [True] * len(names),
        },
        requests={
            "content": [names[n] for n in content],
            "site": site,
            "period": period,
            "count": popularity[content],
            "max_rate_mbps": size[content],
        },
        replicas={"server": [sites[s] for s, _ in held], "content": [names[n] for _, n in held]},
    )


def first_plan(instance):
    result = popray.solve(instance, max_subproblems=0, workers=1)
    return result, popray.export(instance, result.plan).changes["action"].to_pylist()


@pytest.mark.parametrize("periods", [2, 4])
def test_a_full_disk_of_stale_contents_is_replaced_whole(periods):
    popularity = np.append(np.full(100, 1e-3), np.full(100, 1000.0))
    result, actions = first_plan(
        network(popularity, [(s, n) for s in range(4) for n in range(100)], 100, periods)
    )
    assert actions.count("drop") == 400
    assert result.terms["delivery"] < 1e-2 * result.cost


def test_one_large_content_may_take_the_place_of_many_small_ones():
    size, popularity = np.append(np.ones(40), 30), np.append(np.ones(40), 500)
    _, actions = first_plan(network(popularity, [(s, n) for s in range(4) for n in range(40)], 40, size=size))
    assert actions.count("drop") == 30 * (actions.count("push") + actions.count("keep")) > 0


def test_replicas_that_are_as_good_as_any_others_stay_where_they_are():
    held = [(n % 4, n) for n in range(40, 200)]
    _, actions = first_plan(network(np.full(200, 3.0), held, 40))
    assert actions == ["hold"] * 160
