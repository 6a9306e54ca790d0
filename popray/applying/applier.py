"""Making the stores match a plan, in an order that is safe to stop at any moment.

1. Note at each site the files that are about to arrive, so that they are known for popray's.
2. Make the copies that fit.
3. Move the routes away from what is to go.
4. Delete, and make the copies that then fit. A file that a copy still waits for goes last.
5. Route to the new copies, and tell nginx what to keep and how much to cache.

A dry run takes the same steps, on the survey alone.
"""

import time
from collections import Counter
from collections.abc import Callable
from itertools import filterfalse
from typing import NamedTuple

from popray.applying.actions import Actions
from popray.applying.copying import Copier
from popray.applying.publishing import RouteMover
from popray.applying.steps import ApplyOptions, ApplyProgress, ApplyResult, Step
from popray.applying.stores import StoreError, content_of
from popray.applying.survey import RECORDS, FileRecord, SiteState, Survey, side_by_side
from popray.applying.targets import targets_of
from popray.errors import InputError

_OUTDATED = "outdated"  # no version of the origin's
_NO_ROOM = "the disk has no room for it, by the sites file's disk_mb"


class _Change(NamedTuple):
    site: SiteState
    path: str
    step: Step


class Applier:
    def __init__(
        self,
        survey: Survey,
        actions: Actions,
        options: ApplyOptions,
        on_progress: Callable[[ApplyProgress], object],
    ) -> None:
        self._survey, self._actions, self._options, self._on_progress = survey, actions, options, on_progress
        self._targets, self._steps = targets_of(actions, survey)
        self._steps += [
            Step("list", site.server.name, outcome="failed", reason=site.failure)
            for site in survey.sites
            if site.failure
        ]
        self._copier, self._began = Copier(survey.fleet.origin.store, options.rate_mbps), time.monotonic()
        self._copied = self._copies = 0
        self._routes = RouteMover(survey.fleet.origin, actions, self._targets, options)

    def run(self) -> ApplyResult:
        try:
            self._settle_records()
            copies, drops = self._list_changes()
            self._record_arrivals(copies)
            self._at_each_site(lambda site: site.server.store.delete_unfinished())
            self._at_each_site(SiteState.save_records)
            self._require_separate_origin()
            if (waiting := self._copy_what_fits(copies)) or drops:
                self._move_routes(is_final=False)
            self._delete_and_copy(drops, waiting, copies)
            self._move_routes(is_final=True)
            self._at_each_site(SiteState.save_records)
        finally:
            self._copier.stopped.set()
        return ApplyResult([*self._steps, *self._routes.steps.values()], self._options.is_real)

    @property
    def _sites(self) -> list[SiteState]:
        return [site for site in self._survey.sites if site.failure is None]

    def _settle_records(self) -> None:
        """Compare with the origin the planned files that are there, and are not known to be current."""

        def compare(replica: tuple[SiteState, str]) -> None:
            site, path = replica
            try:
                digest = self._copier.compare(path, site) if self._options.is_real else "taken on trust"
            except StoreError:
                digest = None
            if digest is not None:
                site.records[path] = FileRecord(
                    site.is_ours(path), site.originals[path].version, site.files[path].version, digest
                )

        for site in self._sites if self._options.adopt else ():
            site.adopt()
        unchecked = [
            (site, path)
            for site in self._sites
            for path in self._targets[site].held.keys() & site.files.keys()
            if not site.is_current(path) and site.files[path].size == site.originals[path].size
        ]
        side_by_side(compare, unchecked, self._options.parallel, lambda: self._announce("comparing"))

    def _list_changes(self) -> tuple[list[_Change], list[_Change]]:
        copies, drops = [], []
        for site in self._sites:
            target = self._targets[site]
            for path in (path for path in target.held if not site.is_current(path)):
                change = self._change("copy", site, path)
                if path in site.files and not (path in site.records and site.records[path].is_ours):
                    change.step.end("failed", "a different file that is not popray's has that name (--adopt)")
                else:
                    copies.append(change)
            for path in [*(path for path in target.dropped if path in site.files), *self._in_the_way(site)]:
                change = self._change("delete", site, path)
                if site.is_ours(path):
                    drops.append(change)
                else:
                    change.step.end("left", "popray did not put it there (--adopt)")
        self._copies = len(copies)
        return copies, drops

    def _in_the_way(self, site: SiteState) -> list[str]:
        """Files that were kept after the plan's inventory was taken, if the plan needs their room."""
        target = self._targets[site]
        wanted, named = {*target.held, *target.kept}, {*target.held, *target.dropped}
        others = [path for path in site.files if path not in named]
        needed = sum(site.originals[path].size for path in wanted) + sum(
            site.files[path].size for path in others
        )
        arrived = [path for path in others if site.is_ours(path) and not site.records[path].version]
        return arrived if needed > site.server.disk_bytes else []

    def _record_arrivals(self, copies: list[_Change]) -> None:
        for site in self._sites:
            site.expect(self._targets[site].kept)
        for site, path, _ in copies:
            version = _OUTDATED if path in site.files else site.originals[path].version
            site.records[path] = FileRecord(True, version)

    def _require_separate_origin(self) -> None:
        """One disk can have two names, as when it is mounted here and also reached over SFTP."""
        if (origin := self._survey.fleet.origin.store).stat(RECORDS):
            raise InputError(
                f"the origin's store {origin.location} has a site's {RECORDS}, so it may be that site's "
                "store too. Give each a place of its own, and delete that file."
            )

    def _copy_what_fits(self, copies: list[_Change]) -> list[_Change]:
        """Returns the others."""
        free, fitting, waiting = {site: site.free_bytes for site in self._sites}, [], []
        for change in copies:
            site, path, step = change
            if site.failure:
                step.end("failed", site.failure)
            elif site.originals[path].size <= free[site]:
                free[site] -= site.originals[path].size
                fitting.append(change)
            else:
                waiting.append(change)
        self._in_parallel("copying", self._copy, fitting)
        return waiting

    def _copy(self, change: _Change) -> None:
        site, path, step = change
        named = self._targets[site].held[path]
        for source in (named, None) if named and named.is_current(path) else (None,):
            step.source = (source.server if source else self._survey.fleet.origin).name
            try:
                if self._options.is_real:
                    site.files[path], site.records[path] = self._copier.copy(path, site, source)
                else:
                    site.files[path] = site.originals[path]
                    site.records[path] = FileRecord(True, site.originals[path].version)
                break
            except StoreError as error:
                if source is None:
                    step.end("failed", error)
                    if path not in site.files:
                        del site.records[path]
        self._copied += 1

    def _delete_and_copy(self, drops: list[_Change], waiting: list[_Change], copies: list[_Change]) -> None:
        outdated = [
            change._replace(step=Step("delete", "")) for change in copies if change.path in change.site.files
        ]
        self._delete([change for change in outdated if not change.site.is_current(change.path)])
        while True:
            waiting = self._copy_what_fits(waiting)
            needed = {path for site, path, _ in copies if not site.is_current(path)}
            full = {change.site for change in waiting}
            due = [drop for drop in drops if drop.path not in needed] or [
                drop for drop in drops if drop.site in full
            ]
            if not due:
                break
            self._delete(due)
            drops = list(filterfalse(set(due).__contains__, drops))
        for site, path, step in waiting:
            routing = self._routes.steps.get(site)  # if that failed, its cache could not be shrunk
            step.end("failed", routing.reason if routing and routing.reason else _NO_ROOM)
            if path not in site.files:
                del site.records[path]
        for change in drops:
            change.step.end("left", "its copy to another site failed")

    def _delete(self, drops: list[_Change]) -> None:
        def delete(change: _Change) -> None:
            site, path, step = change
            try:
                if path in site.originals and self._options.is_real and not origin.stat(path):
                    raise StoreError("the origin has just lost the file")
                if site.failure:
                    raise StoreError(site.failure)
                if self._options.is_real:
                    site.server.store.delete(path)
                del site.files[path]
                if path not in self._targets[site].held:
                    del site.records[path]
            except StoreError as error:
                step.end("failed", error)

        origin = self._survey.fleet.origin.store
        self._in_parallel("deleting", delete, [drop for drop in drops if drop.path in drop.site.originals])
        for drop in (drop for drop in drops if drop.path not in drop.site.originals):
            version = drop.site.copied_version(drop.path)
            if version and sum(site.copied_version(drop.path) == version for site in self._sites) > 1:
                delete(drop)
            else:
                drop.step.end("left", "it is the last copy, as the origin has none")

    def _move_routes(self, is_final: bool) -> None:
        keeps = {site: self._keeps_that_fit(site) if is_final else [] for site in self._sites}
        if any(site.server.runs_nginx for site in keeps):
            self._announce("routing")
            self._routes.move(keeps, is_final)

    def _keeps_that_fit(self, site: SiteState) -> list[str]:
        free, fitting = site.server.disk_bytes - site.used_bytes, []
        for path in (path for path in self._targets[site].kept if path not in site.files):
            step = self._change("keep", site, path).step
            if site.originals[path].size <= free:
                free -= site.originals[path].size
                fitting.append(path)
            else:
                step.end("failed", _NO_ROOM)
        return fitting

    def _change(self, action: str, site: SiteState, path: str) -> _Change:
        size = (site.files if action == "delete" else site.originals)[path].size
        self._steps.append(step := Step(action, site.server.name, content_of(path), size_mb=size / 1e6))
        return _Change(site, path, step)

    def _at_each_site(self, work: Callable[[SiteState], object]) -> None:
        """A site at which it fails is left alone from then on."""

        def attempt(site: SiteState) -> None:
            try:
                work(site)
            except StoreError as error:
                site.failure = str(error)
                self._steps.append(Step("record", site.server.name, outcome="failed", reason=site.failure))

        side_by_side(attempt, self._sites if self._options.is_real else [])

    def _in_parallel(self, phase: str, work: Callable[[_Change], object], changes: list[_Change]) -> None:
        """The sites take turns, so that all of them are busy."""
        place = Counter[SiteState]()

        def turn_of(change: _Change) -> int:
            place[change.site] += 1
            return place[change.site]

        side_by_side(
            work, sorted(changes, key=turn_of), self._options.parallel, lambda: self._announce(phase)
        )

    def _announce(self, phase: str) -> None:
        seconds, read_mb = time.monotonic() - self._began, self._copier.bytes_read / 1e6
        self._on_progress(ApplyProgress(phase, seconds, self._copied, self._copies, read_mb))
