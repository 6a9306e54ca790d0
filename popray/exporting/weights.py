"""Turns deliveries into routing weights."""

import numpy as np
import pyarrow as pa

from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Deliveries


def weights_of(instance: Instance, deliveries: Deliveries) -> pa.Table:
    """Each server's share of the bytes of a content that go to a site in a period."""
    requests, servers = instance.requests, instance.servers.name
    amount = deliveries.fraction * requests.count[deliveries.request]
    sent = amount > 0
    request = deliveries.request[sent]
    shape = (instance.periods, len(servers), len(instance.contents), len(servers))
    cells = (
        deliveries.period[sent],
        requests.site[request],
        requests.content[request],
        deliveries.server[sent],
    )
    keys, row = np.unique(np.ravel_multi_index(cells, shape), return_inverse=True)
    amount = np.bincount(row, amount[sent]).astype(np.float64, copy=False)
    group = np.cumsum(np.diff(keys // len(servers), prepend=-1) > 0)
    period, site, content, server = (axis.astype(np.int32) for axis in np.unravel_index(keys, shape))
    return pa.table(
        {
            "period": period,
            "site": pa.DictionaryArray.from_arrays(site, servers),
            "content": pa.DictionaryArray.from_arrays(content, instance.contents.name),
            "server": pa.DictionaryArray.from_arrays(server, servers),
            "share": amount / np.bincount(group, amount)[group],
        }
    )
