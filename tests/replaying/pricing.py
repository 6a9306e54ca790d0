"""Prices a policy from its events, in plain loops and by the replay's rules, and fails if it broke one."""

from collections import defaultdict

import numpy as np
import pyarrow.parquet as pq

from popray.cdn.checker.round_trips import RoundTrips
from tests.replaying.logs import rows_of


def round_trips(instance):
    names = instance.servers.name.to_pylist()
    site, server = np.indices((len(names),) * 2, np.int32).reshape(2, -1)
    rtt = RoundTrips(instance).between(site, server, np.zeros_like(site))
    return {(names[a], names[b]): ms for a, b, ms in zip(site, server, rtt.tolist(), strict=True)}


def events_of(folder, policy):
    return [tuple(row.values()) for row in pq.read_table(folder / policy / "events.parquet").to_pylist()]


def price(log, events, rtt, disk_mb, warm_up, push_price=1.0, asks_nearest=True):
    """Returns the delivery and the pushes."""
    requests, size = rows_of(log), {}
    holders, stored, costs, waiting = defaultdict(set), defaultdict(int), [0.0, 0.0], events[::-1]
    assert [event[0] for event in events] == sorted(event[0] for event in events)

    def nearest(site, content, among):
        return min(rtt[site, server] for server in {"origin", *among}) * size[content] / 1e6

    for served in range(len(requests) + 1):
        counts = served < len(requests) and requests[served][0] >= requests[0][0] + warm_up
        while waiting and waiting[-1][0] == served:
            _, action, server, content = waiting.pop()
            assert content in size, "the policy cannot know of this content yet"
            assert (server in holders[content]) == (action == "drop")
            if action == "drop":
                holders[content].remove(server)
                stored[server] -= size[content]
                continue
            if action == "keep":
                assert requests[served - 1][1:3] == (server, content)
            elif counts:
                costs[1] += push_price * nearest(server, content, holders[content])
            holders[content].add(server)
            stored[server] += size[content]
            assert stored[server] <= disk_mb * 1e6
        if served < len(requests):
            _, site, content, sent = requests[served]
            size.setdefault(content, sent)
            costs[0] += counts * nearest(
                site, content, holders[content] if asks_nearest else holders[content] & {site}
            )
    assert not waiting
    return costs
