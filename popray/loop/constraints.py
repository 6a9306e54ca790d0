"""What a turn's plan starts from and must obey: the inventory, and the drains, pins and bans."""

from dataclasses import replace

import numpy as np

from popray.applying.stores import content_of
from popray.applying.survey import Survey
from popray.common.arrays import Longs
from popray.common.formatting import amount
from popray.errors import InputError
from popray.forecasting.exclusions import matching
from popray.forecasting.network import CacheNetwork
from popray.forecasting.window import Held, NamedContents, PinsAndBans
from popray.io.input_errors import warn
from popray.io.text.names import quoted, suggestion
from popray.loop.config import LoopConfig, Rule, is_among

_MARGIN = 1e-5  # of a disk: a plan may pass it by a rounding error, and `apply` counts every byte


class PlanConstraints:
    """Others' files cannot be deleted, so they are pinned if they can serve, and otherwise shrink the disk.

    A site that cannot be reached is taken to hold what it last did, so that the others need not change.
    """

    def __init__(
        self,
        config: LoopConfig,
        survey: Survey,
        network: CacheNetwork,
        catalogue: NamedContents,
        unsettled: set[str],
        last_held: dict[str, list[str]],
    ) -> None:
        self._config, self._catalogue, self._servers = config, catalogue, network.names.to_pylist()
        number = {name: at for at, name in enumerate(catalogue.names.to_pylist())}
        is_pinnable = ~matching(number, [*config.exclude])
        is_unsettled = np.array([name in unsettled for name in number], np.bool_)
        self.is_excluded = is_excluded = ~is_pinnable | is_unsettled
        disk_mb, held, fixed = np.zeros(len(self._servers)), [], []
        drained, self._is_open = self._numbers(config.drain, "drain"), np.zeros(len(disk_mb), np.bool_)
        self.is_drained = np.isin(np.arange(len(disk_mb)), drained) | (network.disk_mb == 0)
        self.caches = np.zeros(len(disk_mb), np.bool_)  # [server] its nginx keeps files, and caches others
        self.unplannable: list[tuple[str, str]] = []  # popray's files that the origin no longer has
        for site in survey.sites:
            at, name = self._servers.index(site.server.name), site.server.name
            is_drained = self.is_drained[at]
            self._is_open[at], self.caches[at] = not (is_drained or site.failure), site.server.runs_nginx
            disk_mb[at] = network.disk_mb[at] * (1 - _MARGIN * (not self.caches[at])) * self._is_open[at]
            if site.failure and not is_drained:
                last = (number[content] for content in last_held.get(name, ()) if content in number)
                fixed += [(content, at) for content in last if not is_excluded[content]]
            for path, file in site.files.items():
                content = number.get(content_of(path), -1)
                can_serve = (
                    content >= 0 and file.size == site.originals[path].size and not is_excluded[content]
                )
                is_ours = site.is_ours(path) or (
                    content >= 0 and (config.adopt or (path in site.records and site.records[path].is_ours))
                )
                if is_ours and content >= 0:
                    held.append((content, at))
                elif can_serve and self._is_open[at]:
                    fixed.append((content, at))
                else:
                    disk_mb[at] -= file.size / 1e6
                    self.unplannable += [(name, content_of(path))] * is_ours
        self.held, self.unpinned, self._fixed = _pairs(held + fixed), _pairs(held), _pairs(fixed)
        disk_mb = np.maximum(disk_mb, self._mb_of(self._fixed) * (1 + 1e-9))
        pinnable = np.flatnonzero(is_pinnable)
        pins = [pair for rule in config.pin for pair in self._matches(rule, "pin", pinnable)]
        for at in np.flatnonzero((pinned_mb := self._mb_of(_pairs(pins + fixed))) > disk_mb):
            problem = (
                f"{config.file}: the pins take {amount(pinned_mb[at])} MB at {quoted(self._servers[at])}, "
                f"which has room for {amount(disk_mb[at])}"
            )
            if self._mb_of(_pairs(pins))[at] > network.disk_mb[at] * (1 - _MARGIN):
                raise InputError(f"{problem}. Pin less there.")
            warn(f"{problem} beside files that popray may not delete. They wait until you delete some.")
            pins = [pair for pair in pins if pair[1] != at]
        self.pins = _pairs(pins + fixed)
        self.network = replace(network, disk_mb=disk_mb)

    def rules(self, contents: Longs) -> PinsAndBans:
        """For an instance with these contents."""
        bans = {pair for rule in self._config.ban for pair in self._matches(rule, "ban", contents)}
        bans -= {*zip(*self._fixed, strict=True)}
        for content, at in sorted(bans & {*zip(*self.pins, strict=True)}):
            raise InputError(
                f"{self._config.file}: {quoted(self._catalogue.names[content])} is both pinned and banned at "
                f"{quoted(self._servers[at])}. Change one of the patterns."
            )
        return PinsAndBans(self.pins, _pairs(list(bans)))

    def _matches(self, rule: Rule, key: str, contents: Longs) -> list[tuple[int, int]]:
        sites = [at for at in self._numbers(rule.sites, key) if self._is_open[at]]
        found = contents[matching(self._catalogue.names.take(contents).to_pylist(), [rule.pattern])]
        return [(content, at) for content in found.tolist() for at in sites]

    def _numbers(self, names: list[str], key: str) -> list[int]:
        known = [name.lower() for name in self._servers]
        for name in names:
            if name != "*" and name.lower() not in known[1:]:
                raise InputError(
                    f"{self._config.file}: {key} names {quoted(name)}, which is no site in "
                    f"{self._config.sites}{suggestion(name, self._servers[1:])}. Correct or remove it."
                )
        return [at for at in range(1, len(known)) if is_among(self._servers[at], names)]

    def _mb_of(self, replicas: Held) -> np.ndarray:
        return np.bincount(replicas.server, self._catalogue.size_mb[replicas.content], len(self._servers))


def _pairs(replicas: list[tuple[int, int]]) -> Held:
    return Held(*np.unique(np.array(replicas, np.int64).reshape(-1, 2), axis=0).T)
