"""The model's nine rules."""

import numpy as np

from popray.cdn.checker.holdings import Holdings
from popray.cdn.checker.pairs import pair_keys
from popray.cdn.checker.violation_log import TOLERANCE, ViolationLog
from popray.cdn.model.instance import Instance
from popray.cdn.model.plan import Deliveries
from popray.common.arrays import Floats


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
    disk = instance.servers.disk_mb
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
    capacity = instance.servers.bandwidth_mbps * instance.period_seconds / 8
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
