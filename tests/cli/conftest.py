import os
import threading

import pytest

from popray import make_instance, write_instance
from tests.cli.fake_head import TOKEN, FakeHead


@pytest.fixture
def cities(tmp_path):
    """Writes `cities`, where serving from rio costs 10 × 100 ms, and a copy to lisbon only 300."""
    instance = make_instance(
        periods=3,
        servers={"server": ["rio", "lisbon"], "disk_mb": [1000, 500], "bandwidth_mbps": [800, 800]},
        contents={"content": ["film"], "size_mb": [300], "origin": ["rio"]},
        requests={
            "content": ["film"],
            "site": ["lisbon"],
            "period": [1],
            "max_rate_mbps": [40],
            "count": [10],
        },
        latency={"source": ["rio"], "target": ["lisbon"], "rtt_ms": [100]},
    )
    write_instance(instance, tmp_path / "cities")
    return tmp_path / "cities"


@pytest.fixture
def from_rio(tmp_path):
    """Writes `from-rio`, a user's plan for `cities` that copies nothing and costs 1,000."""
    folder = tmp_path / "from-rio"
    folder.mkdir()
    (folder / "placement.csv").write_text("content,server,first_period,last_period\nfilm,rio,0,2\n")
    (folder / "deliveries.csv").write_text("request,server,period,fraction\n0,rio,1,1\n")
    return folder


@pytest.fixture
def head(monkeypatch, tmp_path):
    for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for name, value in {"RAY_AUTH_TOKEN": TOKEN, "HOME": str(tmp_path), "no_proxy": "*"}.items():
        monkeypatch.setenv(name, value)
    with FakeHead() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
