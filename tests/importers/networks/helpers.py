import math
from pathlib import Path

import numpy as np
import pytest

PUBLIC = Path(__file__).resolve().parents[4] / "shared" / "public"
needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public files are not in ../shared/public")


def saved(folder, text, name="network.txt"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


def trips(names, links):
    """The model's round trips by Floyd and Warshall, as a dict by pair of names."""
    listed = np.full((len(names),) * 2, np.inf)
    listed[links.target, links.source] = links.rtt_ms
    listed[links.source, links.target] = links.rtt_ms
    paths = listed.copy()
    np.fill_diagonal(paths, 0)
    for via in range(len(names)):
        paths = np.minimum(paths, paths[:, [via]] + paths[[via]])
    rtt = np.where(np.isinf(listed), paths, listed)
    return {(a, b): rtt[i, j] for i, a in enumerate(names) for j, b in enumerate(names)}


def trips_of(instance):
    return trips(instance.servers.name.to_pylist(), instance.latency)


def haversine_ms(here, there):
    (a, x), (b, y) = (map(math.radians, place) for place in (here, there))
    half = math.sin((b - a) / 2) ** 2 + math.cos(a) * math.cos(b) * math.sin((y - x) / 2) ** 2
    return 0.015 * 2 * 6371 * math.asin(math.sqrt(half))
