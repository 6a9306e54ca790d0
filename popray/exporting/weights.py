"""Turns deliveries into routing weights."""

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Deliveries
from popray.exporting.schedule import as_names


def weights_of(instance: Instance, deliveries: Deliveries) -> pa.Table:
    """Each server's share of the bytes of a content that go to a site in a period.

    Clients whose `limit_ms` allows different round trips get weights of their own, as shared ones could send
    some of them out of reach.
    """
    requests, servers = instance.requests, instance.servers.name
    amount = deliveries.fraction * requests.count[deliveries.request]
    sent = amount > 0
    request = deliveries.request[sent]
    period, server = deliveries.period[sent], deliveries.server[sent]
    site, content = requests.site[request], requests.content[request]
    shape = (instance.periods, len(servers), len(instance.contents))
    clients = np.ravel_multi_index((period, site, content), shape)
    max_rtt_ms = (requests.limit_ms - requests.access_ms)[request]
    if has_limits := np.isfinite(requests.limit_ms).any():
        limits, limit = np.unique(max_rtt_ms, return_inverse=True)
        # Renumbered at each step, so that the keys cannot overflow.
        clients = _ranks(_ranks(clients) * len(limits) + limit)
    keys, first, row = np.unique(clients * len(servers) + server, return_index=True, return_inverse=True)
    amount = np.bincount(row, amount[sent]).astype(np.float64, copy=False)
    group = np.cumsum(np.diff(keys // len(servers), prepend=-1) > 0)
    columns = {
        "period": period[first].astype(np.int32),
        "site": as_names(site[first], servers),
        "content": as_names(content[first], instance.contents.name),
        "server": as_names(server[first], servers),
        "share": amount / np.bincount(group, amount)[group],
    }
    if has_limits:
        columns["max_rtt_ms"] = pa.array(max_rtt_ms[first], mask=np.isinf(max_rtt_ms[first]))
    return pa.table(columns)


def _ranks(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1]
