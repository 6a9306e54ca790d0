"""A latency table for given sites, derived from the network nodes that they match."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from popray.cdn.checker.round_trips import RoundTrips
from popray.cdn.model.instance import EVERY_PERIOD, MS_PER_KM, Instance, Latency
from popray.common.arrays import Floats
from popray.common.geography import km_between, unit_vectors
from popray.errors import InputError
from popray.importers.imported import Imported, ImportSummary
from popray.importers.networks.network import ImportedNetwork, as_links
from popray.importers.networks.site_matcher import NEAR_KM, SiteMatch, match_sites
from popray.io.limits import MAX_SITES, require_at_most
from popray.io.text.names import quoted_list

_REMEDY = "Say which node each is with --match SITE=NODE"


def site_latency_table(
    network: ImportedNetwork,
    names: Sequence[str],
    latitude: Floats,
    longitude: Floats,
    *,
    match: Mapping[str, str] | None = None,
    beside: Mapping[str, tuple[str, float]] | None = None,
    ms_per_km: float = MS_PER_KM,
) -> tuple[dict[str, Any], ImportSummary]:
    """`beside` maps a server with no location of its own, such as the origin, to (site, extra ms)."""
    points = unit_vectors(latitude, longitude)
    links, summary = _site_links(network, names, points, match or {}, beside or {}, ms_per_km, None)
    source, target = (pa.array(names, pa.string()).take(end) for end in (links.source, links.target))
    return {"source": source, "target": target, "rtt_ms": links.rtt_ms}, summary


def apply_network(
    instance: Instance, network: ImportedNetwork, match: Mapping[str, str] | None = None
) -> Imported:
    """Return the instance with its latency table replaced by the network's round trips."""
    servers, old = instance.servers, instance.latency

    names, points = servers.name.to_pylist(), unit_vectors(servers.latitude, servers.longitude)
    existing = RoundTrips(instance).matrix if old else None
    links, summary = _site_links(network, names, points, match or {}, {}, instance.ms_per_km, existing)
    if old:
        varying = ", which varied by period," * bool((old.period != EVERY_PERIOD).any())
        summary.assumed["latency"] = f"the instance's own table{varying} is replaced"
    return Imported(replace(instance, latency=links, source=None), **vars(summary))


def _site_links(
    network: ImportedNetwork,
    names: Sequence[str],
    points: Floats,
    given: Mapping[str, str],
    beside: Mapping[str, tuple[str, float]],
    ms_per_km: float,
    existing_round_trips: Callable[[], Floats] | None,
) -> tuple[Latency, ImportSummary]:
    require_at_most(len(names), MAX_SITES, "sites to match", network.file, "Write a latency table yourself.")
    summary, matches = deepcopy(network.summary), match_sites(network, names, points, given)
    hosts = {
        site: (names.index(beside[name][0]), beside[name][1])
        for site, name in enumerate(names)
        if name in beside and matches[site].by not in ("given", "name")
    }
    for site, (host, ms) in hosts.items():
        matches[site] = SiteMatch(by="beside", note=f"{ms:g} ms behind {names[host]}")
    matched = np.flatnonzero([match.node is not None for match in matches])
    unmatched = [site for site, match in enumerate(matches) if match.by is None]
    if not len(matched):
        raise InputError(
            f"None of the sites ({quoted_list([names[site] for site in unmatched])}) matches a node of "
            f"{network.file} ({quoted_list(network.names)}) by name, airport or city, or lies within "
            f"{NEAR_KM:g} km of one. {_REMEDY}."
        )
    nodes = np.array([matches[site].node for site in matched])
    if len(firsts := np.unique(network.part[nodes], return_index=True)[1]) > 1:
        raise InputError(
            f"Nothing in {network.file} says how far apart "
            f"{quoted_list([names[at] for at in matched[firsts[:2]]])} are. Add a link with a round trip or "
            "a length, or name the edges' round trip with --rtt-column."
        )

    points = points.copy()
    points[matched] = np.where(np.isnan(points[matched]), network.points[nodes], points[matched])
    direct = km_between(points, points) * ms_per_km
    rtt = existing_round_trips() if existing_round_trips and unmatched else direct.copy()
    if unreachable := [names[site] for site in unmatched if np.isnan(rtt[site, matched]).all()]:
        raise InputError(
            f"No node of {network.file} matches {quoted_list(unreachable)}, and there are no coordinates to "
            f"estimate round trips from. {_REMEDY} (the nodes are {quoted_list(network.names)}), "
            "or give the sites coordinates."
        )
    last_mile = np.array([matches[site].km for site in matched]) * ms_per_km
    via_network = network.round_trips(nodes, nodes)
    # Two sites at the same node are linked directly, not through the node.
    local = via_network + np.nan_to_num(direct[np.ix_(matched, matched)])
    apart = via_network + last_mile[:, None] + last_mile
    rtt[np.ix_(matched, matched)] = np.where(nodes[:, None] == nodes, local, apart)
    for site, (host, ms) in hosts.items():
        rtt[site], rtt[:, site] = rtt[host] + ms, rtt[:, host] + ms
        rtt[site, host], rtt[host, site], rtt[site, site] = ms, ms, 0

    fallback = "the instance's own round trips" if existing_round_trips else "great-circle round trips"
    _summarise_matches(network, names, matches, fallback, summary)
    listed = ~np.isnan(rtt) & ((rtt > 0) | ~np.eye(len(names), dtype=bool))
    source, target = np.nonzero(listed)
    return as_links(source, target, rtt[listed]), summary


def _summarise_matches(
    network: ImportedNetwork,
    names: Sequence[str],
    matches: list[SiteMatch],
    other: str,
    summary: ImportSummary,
) -> None:
    summary.read["matches"] = [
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
    summary.skip(len(network.names) - len(used), "nodes with no site (paths may still pass through them)")
    if near := [name for name, match in zip(names, matches, strict=True) if match.by == "nearest"]:
        summary.assumed["nearest"] = (
            f"the great-circle distance to the nearest node is added for {quoted_list(near)}"
        )
    if unmatched := [name for name, match in zip(names, matches, strict=True) if match.by is None]:
        summary.assumed["unmatched"] = f"{other} are used for {quoted_list(unmatched)} (--match SITE=NODE)"
