import pytest

import popray
from popray.solving.cdn.defaults import gains_from_ray, most_workers, with_defaults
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
    assert most_workers(instance, settings) == 1
    assert not gains_from_ray(instance, with_defaults(instance, Settings(workers=16)))


@pytest.mark.parametrize(
    ("given", "memory", "expected"),
    [
        ({"workers": 4}, 1e12, False),
        ({"workers": 8}, 1e12, True),
        ({"workers": 8}, 1e6, False),
        ({"workers": 8, "optimiser": print}, 1e12, False),
    ],
)
def test_ray_is_for_many_workers_with_room_for_replicas(monkeypatch, given, memory, expected):
    monkeypatch.setattr("popray.solving.cdn.defaults.memory_bytes", lambda: memory)
    instance = popray.generate(20, periods=3)
    assert gains_from_ray(instance, with_defaults(instance, Settings(**given))) == expected
