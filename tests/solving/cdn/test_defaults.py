import popray
from popray.solving.cdn.defaults import has_one_subproblem, most_workers, with_defaults
from popray.solving.settings import Settings


def test_sites_without_a_disk_need_no_workers():
    names = [f"s{number}" for number in range(40)]
    instance = popray.make_instance(
        periods=2,
        servers={
            "server": names,
            "disk_mb": [10] * 6 + [0] * 34,
            "bandwidth_mbps": [10] * 6 + [0] * 34,
            "latitude": list(range(40)),
            "longitude": [0] * 40,
        },
        contents={"content": ["film"], "size_mb": [1], "origin": ["s0"]},
        requests={"content": ["film"], "site": ["s39"], "period": [1], "max_rate_mbps": [1]},
    )
    settings = with_defaults(instance, Settings(address="auto"))
    assert (has_one_subproblem(instance, settings), most_workers(instance, settings)) == (True, 1)
