"""Putting routes into force: writing each site's includes, and having its nginx load them."""

import math
import shlex
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from http.client import HTTPException
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

from popray.applying.actions import Actions
from popray.applying.fleet import Server
from popray.applying.nginx import HTTP_INCLUDE, SERVER_INCLUDE, VERSION_PATH, Includes, SiteRoutes
from popray.applying.routes import RouteFinder
from popray.applying.steps import ApplyOptions, Step
from popray.applying.stores import StoreError
from popray.applying.survey import SiteState, side_by_side
from popray.applying.targets import Target
from popray.errors import InputError

_RELOAD_SECONDS, CONFIRM_SECONDS = 60.0, 10.0
_HANDOVER_SECONDS = 0.2  # nginx's old workers take new connections for a tenth of a second more


class RouteMover:
    def __init__(
        self, origin: Server, actions: Actions, targets: Mapping[SiteState, Target], options: ApplyOptions
    ) -> None:
        self._origin, self._actions, self._targets, self._options = origin, actions, targets, options
        self.steps: dict[SiteState, Step] = {}

    def move(self, keeps: Mapping[SiteState, list[str]], is_final: bool) -> None:
        """`keeps` has every site that is up, with the files that its nginx is to keep."""
        sites, peers = [site for site in keeps if site.server.runs_nginx], [s for s in keeps if s.server.url]
        number = {site: at for at, site in enumerate(peers, 1)}
        servers = [self._origin, *(site.server for site in peers)]
        replicas = {(path, number[site]): False for site in sites for path in keeps[site]}
        for site in peers:
            present = filter(site.is_current, self._targets[site].held)
            replicas |= {(path, number[site]): True for path in present}
        bypassed = {site: self._bypassed(site) for site in sites}
        finder = RouteFinder(servers, self._actions, replicas)
        paths = [*finder.paths, *set().union(*bypassed.values())]
        includes = Includes(servers, paths, self._actions.period_seconds)
        caching = [number[site] for site in sites if site.server.disk_bytes > 0]

        def move_site(site: SiteState) -> None:
            cache = self._cache_bytes(site, is_final)
            step = self.steps.setdefault(site, Step("route", site.server.name))
            try:
                if self._options.is_real:
                    site.cache_bytes = max(site.cache_bytes, cache)
                    site.save_records()
                    routes = SiteRoutes(
                        planned=finder.routes(number[site]),
                        otherwise=finder.siblings(number[site], caching),
                        keeps=keeps[site],
                        bypassed=bypassed[site],
                        excluded=self._options.excluded,
                        banned=self._options.banned(site.server.name),
                        cache_bytes=cache,
                    )
                    publish(site.server, *includes.texts(site.server, routes), self._options.reload)
                    arrived = {path: site.server.store.stat(path) for path in site.awaited}
                    site.files.update((path, file) for path, file in arrived.items() if file)
                site.cache_bytes, site.awaited = cache, []
                step.outcome, step.reason = "done", None
            except StoreError as error:
                step.end("failed", error)

        side_by_side(move_site, sites)

    def _cache_bytes(self, site: SiteState, is_final: bool) -> int:
        """What the plan leaves free. Until the routes are final, the cache may only shrink."""
        target = self._targets[site]
        missing = (path for path in (*target.held, *target.kept) if path not in site.files)
        spare = site.server.disk_bytes - site.used_bytes - sum(site.originals[path].size for path in missing)
        if spare == math.inf:
            return 0
        if not is_final:
            leaving = sum(site.files[path].size for path in target.dropped if site.is_ours(path))
            spare = min(spare + leaving, site.cache_bytes)
        return int(max(0, spare))

    def _bypassed(self, site: SiteState) -> set[str]:
        """Neither a file in the store nor one in a cache may be trusted for these."""
        states = {path: site.state_of(path) for path in site.files if not site.is_current(path)}
        stale = {
            path
            for path, state in states.items()
            if state == "outdated" or (state == "orphaned" and site.is_ours(path))
        }
        return stale | {path for path in self._options.bypassed if not site.is_current(path)}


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
