"""The model's rules."""

import numpy as np

from popray.cdn.checker.calendar import bandwidth_mbps_in
from popray.cdn.checker.holdings import Holdings
from popray.cdn.checker.pairs import pair_keys
from popray.cdn.checker.violation_log import TOLERANCE, ViolationLog
from popray.cdn.model.instance import EVERY_CONTENT, Instance
from popray.cdn.model.plan import Deliveries
from popray.common.arrays import Flags, Floats


def check_life(instance: Instance, held: Holdings, violations: ViolationLog) -> None:
    contents = instance.contents
    alive = (contents.first_period <= held.period) & (held.period <= contents.last_period)
    violations.add(
        "life",
        alive & (np.bincount(held.content, minlength=len(contents)) == 0),
        "content {content} is alive in period {period} but no server holds it",
        content=np.arange(len(contents)),
        period=held.period,
    )
    violations.add(
        "life",
        ~alive[held.content],
        "server {server} holds content {content} in period {period}, when that content is not alive",
        content=held.content,
        server=held.server,
        period=held.period,
    )


def check_start(instance: Instance, held: Holdings, violations: ViolationLog) -> None:
    contents, replicas = instance.contents, instance.replicas
    born = contents.first_period == held.period
    listed = born[replicas.content]
    content = np.concatenate((np.flatnonzero(born).astype(np.int32), replicas.content[listed]))
    server = np.concatenate((contents.origin[born], replicas.server[listed]))
    violations.add(
        "start",
        ~held.has(content, server),
        "content {content} must start at server {server}, which does not hold it in period {period}",
        content=content,
        server=server,
        period=held.period,
    )
    violations.add(
        "start",
        born[held.content] & ~np.isin(held.keys, pair_keys(content, server)),
        "server {server} holds content {content} in its first period, {period}, "
        "but is neither its origin nor a listed replica",
        content=held.content,
        server=held.server,
        period=held.period,
    )


def check_origin(instance: Instance, held: Holdings, violations: ViolationLog) -> None:
    contents = instance.contents
    content = np.arange(len(contents), dtype=np.int32)
    alive = (contents.first_period <= held.period) & (held.period <= contents.last_period)
    violations.add(
        "origin",
        alive & contents.keep_origin & ~held.has(content, contents.origin),
        "content {content} must stay at its origin {server}, which does not hold it in period {period}",
        content=content,
        server=contents.origin,
        period=held.period,
    )


def check_disk(instance: Instance, held: Holdings, violations: ViolationLog) -> None:
    disk = instance.servers.disk_mb - (instance.servers.spare_mb if held.period > 0 else 0.0)
    used = np.bincount(held.server, instance.contents.size_mb[held.content], len(disk))
    violations.add(
        "disk",
        used > disk * (1 + TOLERANCE),
        "server {server} holds {used:,.9g} MB in period {period}, on a disk of {disk:,.9g} MB",
        server=np.arange(len(disk)),
        period=held.period,
        used=used,
        disk=disk,
    )


def check_holder(instance: Instance, held: Holdings, sent: Deliveries, violations: ViolationLog) -> None:
    content = instance.requests.content[sent.request]
    violations.add(
        "holder",
        ~held.has(content, sent.server),
        "server {server} delivers to request {request} in period {period} without holding content {content}",
        content=content,
        **sent._asdict(),
    )


def check_window(instance: Instance, sent: Deliveries, violations: ViolationLog) -> None:
    arrival = instance.requests.period[sent.request]
    violations.add(
        "window",
        sent.period < arrival,
        "server {server} delivers to request {request} in period {period}, before it arrives in {arrival}",
        arrival=arrival,
        **sent._asdict(),
    )
    violations.add(
        "window",
        sent.fraction < 0,
        "server {server} delivers a negative fraction, {fraction:g}, to request {request} in period {period}",
        **sent._asdict(),
    )


def check_pace(period: int, received: Floats, pace: Floats, violations: ViolationLog) -> None:
    violations.add(
        "pace",
        received > pace + TOLERANCE,
        "request {request} gets {received:.9g} of its content in period {period}, "
        "and can take at most {pace:.9g}",
        request=np.arange(len(pace)),
        period=period,
        received=received,
        pace=pace,
    )


def check_total(received: Floats, violations: ViolationLog) -> None:
    violations.add(
        "total",
        received > 1 + TOLERANCE,
        "request {request} gets {received:.9g} of its content in all, which is more than the whole",
        request=np.arange(len(received)),
        received=received,
    )


def check_bandwidth(instance: Instance, period: int, sent: Deliveries, violations: ViolationLog) -> None:
    requests = instance.requests
    capacity = bandwidth_mbps_in(instance, period) * instance.period_seconds / 8
    size = instance.contents.size_mb[requests.content[sent.request]]
    used = np.bincount(sent.server, sent.fraction * requests.count[sent.request] * size, len(capacity))
    violations.add(
        "bandwidth",
        used > capacity * (1 + TOLERANCE),
        "server {server} sends {used:,.9g} MB in period {period}, and has bandwidth for {capacity:,.9g} MB",
        server=np.arange(len(capacity)),
        period=period,
        used=used,
        capacity=capacity,
    )


def check_replicas(instance: Instance, held: Holdings, violations: ViolationLog) -> None:
    contents, applies = instance.contents, _is_past_start(instance, held.period)
    count = np.bincount(held.content, minlength=len(contents))
    too_few = (count < contents.min_replicas) & (contents.min_replicas > 1)  # the first replica is `life`'s
    for broken, name in ((too_few, "min_replicas"), (count > contents.max_replicas, "max_replicas")):
        violations.add(
            "replicas",
            applies & broken,
            "content {content} is on {count} of the servers in period {period}, and has {name} {limit:g}",
            content=np.arange(len(contents)),
            period=held.period,
            count=count,
            name=name,
            limit=getattr(contents, name),
        )


def check_pin(instance: Instance, held: Holdings, violations: ViolationLog) -> None:
    rules, applies = instance.rules, _is_past_start(instance, held.period)
    general, specific = _rules_in_force(instance, held.period, rules.is_pin)
    everything = pair_keys(
        np.flatnonzero(applies).astype(np.int32)[:, None], np.unique(rules.server[general])
    )
    keys = np.union1d(everything, pair_keys(rules.content[specific], rules.server[specific]))
    content, server = (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)
    violations.add(
        "pin",
        applies[content] & ~held.has(content, server),
        "content {content} is pinned to server {server}, which does not hold it in period {period}",
        content=content,
        server=server,
        period=held.period,
    )


def check_ban(instance: Instance, held: Holdings, violations: ViolationLog) -> None:
    rules = instance.rules
    general, specific = _rules_in_force(instance, held.period, ~rules.is_pin)
    is_banned = np.isin(held.server, rules.server[general])
    is_banned |= np.isin(held.keys, pair_keys(rules.content[specific], rules.server[specific]))
    violations.add(
        "ban",
        is_banned & _is_past_start(instance, held.period)[held.content],
        "server {server} holds content {content} in period {period}, when it is banned there",
        content=held.content,
        server=held.server,
        period=held.period,
    )


def check_reach(instance: Instance, sent: Deliveries, delay_ms: Floats, violations: ViolationLog) -> None:
    limit_ms = instance.requests.limit_ms[sent.request]
    violations.add(
        "reach",
        delay_ms > limit_ms + 1e-9,
        "server {server} delivers to request {request} in period {period} with a delay of "
        "{delay_ms:,.9g} ms, over its limit_ms of {limit_ms:,.9g}",
        delay_ms=delay_ms,
        limit_ms=limit_ms,
        **sent._asdict(),
    )


def _is_past_start(instance: Instance, period: int) -> Flags:
    """[content] whether it is alive, and not in its first period."""
    return (instance.contents.first_period < period) & (period <= instance.contents.last_period)


def _rules_in_force(instance: Instance, period: int, among: Flags) -> tuple[Flags, Flags]:
    """The rows that are for every content, and those that name one."""
    rules = instance.rules
    in_force = among & (rules.first_period <= period) & (period <= rules.last_period)
    return in_force & (rules.content == EVERY_CONTENT), in_force & (rules.content != EVERY_CONTENT)
