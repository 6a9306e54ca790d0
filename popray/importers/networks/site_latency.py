"""A latency table for given sites, from the network that they are matched to."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import EVERY_PERIOD, Instance, Latency
from popray.common.arrays import Floats
from popray.common.geography import km_between, unit_vectors
from popray.errors import InputError
from popray.importers.imported import Account, Imported
from popray.importers.networks.network import MS_PER_KM, Network, as_links
from popray.importers.networks.site_matcher import NEAR_KM, Match, match_sites
from popray.io.limits import require_at_most
from popray.io.text.names import quoted_list

MAX_SITES = 3_000  # each pair gets a row
_REMEDY = "Say which node each is with --match SITE=NODE"


class Linked(NamedTuple):
    latency: dict[str, Any]  # the columns of a latency table
    account: Account


def link_sites(
    network: Network,
    names: Sequence[str],
    latitude: Floats,
    longitude: Floats,
    *,
    match: Mapping[str, str] | None = None,
    beside: Mapping[str, tuple[str, float]] | None = None,
    ms_per_km: float = MS_PER_KM,
) -> Linked:
    """`beside` gives, for a server that is nowhere in particular, another site and the round trip to it."""
    points = unit_vectors(latitude, longitude)
    links, account = _link(network, names, points, match or {}, beside or {}, ms_per_km, None)
    column = pa.array(names, pa.string())
    return Linked(
        {"source": column.take(links.source), "target": column.take(links.target), "rtt_ms": links.rtt_ms},
        account,
    )


def apply_network(instance: Instance, network: Network, match: Mapping[str, str] | None = None) -> Imported:
    """The instance with the network's round trips, and all else as it was."""
    servers, old = instance.servers, instance.latency

    def earlier() -> Floats:
        source, target = np.indices((len(servers),) * 2, np.int32).reshape(2, -1)
        return RoundTrips(instance).between(source, target, np.zeros_like(source)).reshape(len(servers), -1)

    points = unit_vectors(servers.latitude, servers.longitude)
    names = servers.name.to_pylist()
    links, account = _link(
        network, names, points, match or {}, {}, instance.ms_per_km, earlier if old else None
    )
    if old:
        varying = ", which varied by period," * bool((old.period != EVERY_PERIOD).any())
        account.assumed["latency"] = f"the instance's own table{varying} is replaced"
    return Imported(replace(instance, latency=links, source=None), **vars(account))


def _link(
    network: Network,
    names: Sequence[str],
    points: Floats,
    given: Mapping[str, str],
    beside: Mapping[str, tuple[str, float]],
    ms_per_km: float,
    earlier: Callable[[], Floats] | None,
) -> tuple[Latency, Account]:
    require_at_most(
        len(names), MAX_SITES, "sites to match", network.file, "Write their latency table yourself."
    )
    account, matches = deepcopy(network.account), match_sites(network, names, points, given)
    hosts = {
        site: (names.index(beside[name][0]), beside[name][1])
        for site, name in enumerate(names)
        if name in beside and matches[site].by not in ("given", "name")
    }
    for site, (host, ms) in hosts.items():
        matches[site] = Match(by="beside", note=f"{ms:g} ms behind {names[host]}")
    found = np.flatnonzero([match.node is not None for match in matches])
    strays = [site for site, match in enumerate(matches) if match.by is None]
    if not len(found):
        raise InputError(
            f"None of the sites ({quoted_list([names[site] for site in strays])}) matches a node of {network.file} "
            f"({quoted_list(network.names)}) by name, airport or city, or lies within {NEAR_KM:g} km of one. "
            f"{_REMEDY}."
        )
    nodes = np.array([matches[site].node for site in found])

    points = points.copy()
    points[found] = np.where(np.isnan(points[found]), network.points[nodes], points[found])
    direct = km_between(points, points) * ms_per_km
    rtt = earlier() if earlier and strays else direct.copy()
    if lost := [names[site] for site in strays if np.isnan(rtt[site, found]).all()]:
        raise InputError(
            f"No node of {network.file} matches {quoted_list(lost)}, and there are no coordinates to estimate round "
            f"trips from. {_REMEDY} (the nodes are {quoted_list(network.names)}), or give the sites coordinates."
        )
    last_mile = np.array([matches[site].km for site in found]) * ms_per_km
    through = network.round_trips(nodes, nodes)
    # Two sites at one node need not go by way of it.
    local = through + np.nan_to_num(direct[np.ix_(found, found)])
    rtt[np.ix_(found, found)] = np.where(
        nodes[:, None] == nodes, local, through + last_mile[:, None] + last_mile
    )
    for site, (host, ms) in hosts.items():
        rtt[site], rtt[:, site] = rtt[host] + ms, rtt[:, host] + ms
        rtt[site, host], rtt[host, site], rtt[site, site] = ms, ms, 0

    _report(network, names, matches, "the instance had" if earlier else "great circles give", account)
    listed = ~np.isnan(rtt) & ((rtt > 0) | ~np.eye(len(names), dtype=bool))
    source, target = np.nonzero(listed)
    return as_links(source, target, rtt[listed]), account


def _report(
    network: Network, names: Sequence[str], matches: list[Match], fallback: str, account: Account
) -> None:
    account.read["matches"] = [
        {
            "site": name,
            "node": None if match.node is None else network.names[match.node],
            "by": match.by,
            "km": round(match.km, 1) if match.by == "nearest" else None,
            "note": match.note or None,
        }
        for name, match in zip(names, matches, strict=True)
    ]
    used = {match.node for match in matches} - {None}
    account.skip(len(network.names) - len(used), "nodes with no site (paths may still pass through them)")
    if near := [name for name, match in zip(names, matches, strict=True) if match.by == "nearest"]:
        account.assumed["nearest"] = (
            f"the way to the nearest node is added, by great circle, for {quoted_list(near)}"
        )
    if strays := [name for name, match in zip(names, matches, strict=True) if match.by is None]:
        account.assumed["unmatched"] = (
            f"the round trips that {fallback}, for {quoted_list(strays)} (--match SITE=NODE)"
        )
