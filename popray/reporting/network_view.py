"""The network as the page and the figure draw it: nodes, their load and the main flows."""

from typing import NamedTuple

import numpy as np

from popray.common.arrays import Floats, Longs
from popray.reporting.coastlines import land_within
from popray.reporting.loads import by_step, capacities, step_starts
from popray.reporting.run import Run
from popray.reporting.server_layout import cells_of, group_names

_MAX_UNMERGED = 40  # with more servers, those in one grid cell are drawn as one node
_SQUARES = 36  # across the picture
_MAX_FLOWS = 30  # arrows in each step


class NetworkView(NamedTuple):
    is_map: bool
    low: Floats  # [2] the picture's lower left corner
    high: Floats
    land: list[Floats]  # rings, each [point, 2]
    names: list[str]  # [node]
    points: Floats  # [node, 2]
    capacity: Floats  # [node, step] MB a period
    sent: Floats  # [node, step] MB a period
    flows: list[list[tuple[int, int, float]]]  # [step] the sending node, the clients' node, MB a period
    starts: Longs  # the first period of each step
    is_merged: bool

    @property
    def busiest_step(self) -> int:
        return int(self.sent.sum(axis=0).argmax())


def network_view(run: Run) -> NetworkView:
    (points, is_map), servers = run._layout, np.arange(len(run.instance.servers))
    node = servers if len(servers) <= _MAX_UNMERGED else cells_of(points, _SQUARES)
    sizes, by_server = np.bincount(node), by_step(run._sent_mb)
    sent, capacity = np.zeros((2, len(sizes), by_server.shape[1]))
    np.add.at(sent, node, by_server)
    np.add.at(capacity, node, capacities(run))
    low, high = frame_of(points)
    return NetworkView(
        is_map=is_map,
        low=low,
        high=high,
        land=land_within(low, high) if is_map else [],
        names=group_names(run.instance, node, by_server.sum(axis=1), servers),
        points=np.column_stack([np.bincount(node, axis) / sizes for axis in points.T]),
        capacity=capacity,
        sent=sent,
        flows=_main_flows(run, node, len(sizes)),
        starts=step_starts(run.instance.periods),
        is_merged=len(sizes) < len(servers),
    )


def frame_of(points: Floats) -> tuple[Floats, Floats]:
    """The picture's corners, with a margin and an aspect ratio between 1.4 and 2.4."""
    middle, (width, height) = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    width = max(1.12 * width, 1.4 * 1.2 * height, 1.0)
    half = np.array([width, max(1.2 * height, width / 2.4)]) / 2
    return middle - half, middle + half


def _main_flows(run: Run, node: Longs, nodes: int) -> list[list[tuple[int, int, float]]]:
    sent, starts = run.examined.deliveries, step_starts(run.instance.periods)
    source, target = node[sent.server], node[run.instance.requests.site[sent.request]]
    step, crossing = np.searchsorted(starts, sent.period, side="right") - 1, source != target
    keys, which = np.unique(((step * nodes + source) * nodes + target)[crossing], return_inverse=True)
    mb = np.bincount(which, run._volumes[crossing], len(keys))
    edges = np.searchsorted(keys, np.arange(len(starts)) * nodes * nodes).tolist()
    return [
        [
            (*divmod(int(keys[at]) % (nodes * nodes), nodes), float(mb[at] / length))
            for at in first + np.argsort(-mb[first:end], kind="stable")[:_MAX_FLOWS]
        ]
        for first, end, length in zip(edges[:-1], edges[1:], np.diff(starts), strict=True)
    ]
