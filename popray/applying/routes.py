"""Which peers each site asks for what, and putting that into force."""

import shlex
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from http.client import HTTPException
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np

from popray.applying.actions import Actions
from popray.applying.fleet import Server
from popray.applying.nginx import HTTP_INCLUDE, SERVER_INCLUDE, VERSION_PATH, PlannedRoutes, Route
from popray.applying.stores import StoreError, path_of
from popray.errors import InputError

_FAR = 0.5  # of the round trip to the origin; a replay's LRU has the same rule
_RELOAD_SECONDS, CONFIRM_SECONDS = 60.0, 10.0
_HANDOVER_SECONDS = 0.2  # nginx's old workers take new connections for a tenth of a second more


class RouteFinder:
    """Servers are numbered by their place in `servers`, whose first is the origin."""

    def __init__(
        self, servers: Sequence[Server], actions: Actions, replicas: Mapping[tuple[str, int], bool]
    ) -> None:
        """`replicas` has the plan's, by path and server: True if it is there, and False if it is awaited."""
        self._servers, self._named = servers, actions.routes
        self._number = number = {server.name.lower(): at for at, server in enumerate(servers)}
        self._rtt = np.full((len(servers) + 1,) * 2, np.inf)
        if actions.round_trips:
            *ends, ms = zip(*actions.round_trips, strict=True)
            source, target = ([number.get(name.lower(), -1) for name in names] for names in ends)
            self._rtt[target, source] = ms
            self._rtt[source, target] = ms
        listed = sorted(replicas)
        self.paths = list(dict.fromkeys(path for path, _ in listed))
        self._row = {path: row for row, path in enumerate(self.paths)}
        self._content = np.array([self._row[path] for path, _ in listed], np.int64)
        self._server = np.array([server for _, server in listed], np.int64)
        self._is_there = np.array([replicas[replica] for replica in listed], np.bool_)

    def siblings(self, site: int, caching: Sequence[int]) -> Route:
        """For what the plan leaves out: the two nearest caches, if they are nearer than the origin."""
        rtt = self._rtt[site]
        near = sorted((peer for peer in caching if peer != site and rtt[peer] < rtt[0]), key=rtt.__getitem__)
        first, second, *_ = *near, 0, 0
        return Route(first, second, False)

    def routes(self, site: int) -> PlannedRoutes:
        """The holder that the plan names, or else the nearest; and after one that is awaited, another."""
        if not self.paths:
            return PlannedRoutes(self._content, self._content, [])
        rtt, count, content, server = self._rtt[site], len(self._servers), self._content, self._server
        named = np.full(len(self.paths) + 1, -1)
        for name, holder in self._named.get(self._servers[site].name, {}).items():
            named[self._row.get(_path_of(name) or "", -1)] = self._number.get(holder.lower(), -1)
        rank = np.where(named[content] == server, 0, 1 + np.argsort(np.argsort(rtt, kind="stable"))[server])
        is_usable = (server != site) & (named[content] != 0) & ((rank == 0) | (rtt[server] < rtt[0]))
        nobody, starts = (count + 2) * count, np.flatnonzero(np.diff(content, prepend=-1))
        first, second = (
            np.minimum.reduceat(np.where(among, rank * count + server, nobody), starts) % count
            for among in (is_usable, is_usable & self._is_there)
        )
        first[content[(server == site) & self._is_there]] = 0
        rows = np.flatnonzero(first)
        pairs, pair_of = np.unique((first * count + second * (second != first))[rows], return_inverse=True)
        routes = [
            Route(one, other, bool(rtt[one] >= _FAR * rtt[0]))
            for one, other in (divmod(pair, count) for pair in pairs.tolist())
        ]
        return PlannedRoutes(rows, pair_of, routes)


_path_of = cache(path_of)


def reload_command(text: str | None) -> list[str]:
    try:
        return shlex.split(text or "")
    except ValueError as error:
        raise InputError(f"reload (--reload) cannot be read: {error}. Quote it as for a shell.") from None


def publish(site: Server, version: str, includes: Mapping[str, bytes], reload: Sequence[str]) -> None:
    """Returns once the site's nginx says that it follows these includes."""
    is_loaded = _version_at(site) == version
    if is_loaded and all(map(site.store.stat, includes)):
        return
    for path, text in includes.items():
        site.store.write(path, [text])
    if reload:
        host = urlsplit(site.url).hostname or ""
        words = [
            host.join(part.replace("{site}", site.name) for part in word.split("{host}")) for word in reload
        ]
        try:
            subprocess.run(
                words, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=_RELOAD_SECONDS
            )
        except (OSError, subprocess.SubprocessError) as error:
            said = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip()[-300:]
            raise StoreError(f"nginx was not reloaded: {said or error}") from None
    deadline = time.monotonic() + CONFIRM_SECONDS
    while _version_at(site) != version:
        if time.monotonic() > deadline:
            raise StoreError(
                f"{site.url} does not follow the new routes. Have its nginx include "
                f"{site.root}/{HTTP_INCLUDE} and {site.root}/{SERVER_INCLUDE}"
                + ("." if reload else ", and give --reload a command that reloads it.")
            )
        time.sleep(0.05)
    time.sleep(_HANDOVER_SECONDS)


def _version_at(site: Server) -> str | None:
    request = Request(site.url + VERSION_PATH, headers={"X-Popray-Role": "push"})
    with suppress(OSError, HTTPException), build_opener(ProxyHandler({})).open(request, timeout=5) as answer:
        return str(answer.read(100).decode(errors="replace"))
    return None
