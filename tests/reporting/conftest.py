import pytest

import popray

ODD = "</script><b>$x_$"


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    """`city` and its `plan`. Rio holds both contents; the odd server can send only half of what it is asked.

    Its 8 Mbps are 60 MB a period, or two of the four requests for the film. The other two come from Rio,
    100 ms away and over their limit, for 100 + 1000 + 50 each. A Mbps more, 7.5 MB, saves a quarter of one.
    """
    folder = tmp_path_factory.mktemp("report")
    instance = popray.make_instance(
        periods=3,
        servers={"server": ["rio", ODD], "disk_mb": [100, 30], "bandwidth_mbps": [800, 8]},
        contents={"content": ["film", "_" + ODD], "size_mb": [30, 10], "origin": ["rio", "rio"]},
        requests={
            "content": ["film", "_" + ODD],
            "site": [ODD, "rio"],
            "period": [1, 2],
            "max_rate_mbps": [40, 40],
            "count": [4, 1],
            "max_delay_ms": [50, 50],
        },
        latency={"source": ["rio"], "target": [ODD], "rtt_ms": [100]},
    )
    popray.write_instance(instance, folder / "city")
    popray.write_result(popray.solve(folder / "city", workers=1), folder / "plan")
    return folder


@pytest.fixture(scope="package")
def page(folder):
    return popray.report(folder / "plan", folder / "page.html")[0]


@pytest.fixture(scope="package")
def study(folder):
    instances = {ODD: folder / "city", "made": {"servers": 4, "periods": 4, "requests_per_server": 5}}
    settings = {"_" + ODD: {"max_subproblems": 1}, "caches": {"method": "lru"}}
    return popray.experiment(instances, folder / "study", seeds="1-2", settings=settings, workers=1)
