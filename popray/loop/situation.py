"""What a turn knows before it plans: the network, the stores, the forecast and which files have changed."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.applying.copying import Copier
from popray.applying.fleet import read_fleet
from popray.applying.steps import ApplyResult
from popray.applying.stores import StoreError, content_of, path_of, size_of
from popray.applying.survey import Survey, survey
from popray.cdn.model.instance import Instance
from popray.errors import InputError
from popray.forecasting.held import UNKNOWN_MB
from popray.forecasting.network import CacheNetwork, network_of_sites, tariff_of, without_prices
from popray.forecasting.planner import Planner, RequestedContents
from popray.forecasting.window import Held, NamedContents, Window
from popray.importers.logs.fields.timestamps import iso_utc
from popray.importers.logs.options import LogOptions
from popray.importers.logs.sites import ORIGIN
from popray.importers.logs.steps import inputs_of
from popray.io.text.name_lookup import find_names
from popray.io.text.names import quoted_list
from popray.loop.config import LoopConfig, is_among
from popray.loop.constraints import PlanConstraints
from popray.loop.evidence import CLOCK_SLACK, MANY_FILES, Evidence
from popray.loop.learning import Learning
from popray.loop.memory import Memory
from popray.loop.new_requests import NewRequests, new_requests

_WEEK = 7 * 86_400


def clock_of(until: str | datetime | None) -> float | None:
    try:
        return None if until is None else LogOptions(end=until).window[1]
    except InputError as error:
        raise InputError(str(error).replace("end (--end)", "until (--until)")) from None


class Situation:
    def __init__(self, config: LoopConfig, memory: Memory, force: bool, figures: dict[str, Any]) -> None:
        """Lists the stores. What it finds out goes into `figures`."""
        self.config, self._figures = config, figures
        if memory.timing != (timing := [config.period, config.periods]):  # the forecast must be learnt anew
            memory = Memory(
                timing, changed=memory.changed, held=memory.held, routed_since=memory.routed_since
            )
        fleet = read_fleet(config.sites)
        sites = [
            replace(one, disk_bytes=0) if is_among(one.name, config.drain) else one for one in fleet.sites
        ]
        self.memory, self._fleet = memory, replace(fleet, sites=sites)
        self._inputs = inputs_of(config.reading | {"sites": config.sites, "ignore_host": True})
        self._network, self._push_price = self._read_network()
        self._survey = survey(self._fleet)
        self._versions = {content_of(path): file.version for path, file in self._survey.originals.items()}
        sizes = np.array([file.size / 1e6 for file in self._survey.originals.values()], np.float64)
        self._originals = NamedContents(pa.array(self._versions.keys(), pa.string()), sizes.clip(UNKNOWN_MB))
        self._evidence = Evidence(config, memory, force)
        self._evidence.check_stores(self._fleet, self._versions)

    def read_logs(self, until: float | None) -> None:
        config, memory, servers = self.config, self.memory, self._network.names.to_pylist()
        inputs = without_prices(self._inputs)
        with new_requests(config, inputs, servers, self._originals, memory.positions, time.time()) as new:
            clock = time.time() + CLOCK_SLACK if until is None else until
            self._evidence.check_roles(new)
            learning = Learning(memory, new, self._originals.names, servers, clock)
            self.catalogue = NamedContents(*(column.take(learning.order) for column in self._originals))
            self._note_changes(clock)
            self.constraints = PlanConstraints(
                config, self._survey, self._network, self.catalogue, self._unsettled, memory.held
            )
            is_excluded = self.constraints.is_excluded
            window = Window(self.constraints.network, config.period, self._push_price, follows_rules=False)
            catalogue = RequestedContents(*self.catalogue, is_excluded, np.zeros_like(is_excluded))
            self._planner = planner = Planner(
                window, catalogue, config.periods, config.top, self.constraints.caches
            )
            planner.late_logs.longest_delay = np.where(self.constraints.is_drained, 0.0, np.inf)
            memory.learnt, memory.settled, memory.recent = learning.teach(planner, config.period)
        memory.servers, memory.positions = servers, new.positions
        memory.contents = self.catalogue.names[: learning.requested].to_pylist()
        memory.versions = [self._versions[name] for name in memory.contents]
        memory.requests, self._now = memory.requests + learning.requests, learning.now
        is_late = planner.late_logs.is_late & (learning.last_lines < self._now - 2 * config.period)
        late = self._network.names.filter(is_late).to_pylist()
        self._figures |= {
            "logs_end": iso_utc(self._now) if len(planner.seen.names) else None,
            **{"lines": new.lines, "requests": learning.requests, "requests_too_late": learning.too_late},
            "late_sites": late,
            "forecast_error": planner.forecaster.figures(self._now - 1)["error"],
            "saving_achieved": self._saving_achieved(new),
        }
        self._evidence.check_logs(planner.forecaster, self.constraints.unpinned, late, self._now, clock)

    def instance(self) -> Instance | None:
        """None before the first request."""
        planner, constraints = self._planner, self.constraints
        if not len(planner.seen.names):
            return None
        demand = planner.likely_demand(
            self._now, np.append(constraints.held.content, constraints.pins.content)
        )
        rules = constraints.rules(demand.contents)
        return planner.instance(self.catalogue, demand, constraints.held, self._now, rules)[0]

    def saving_of(self, changes: pa.Table) -> float:
        planned = changes.filter(pc.field("action") != "drop")
        content = find_names(planned["content"].combine_chunks(), self.catalogue.names).astype(np.int64)
        server = find_names(planned["server"].combine_chunks(), self._network.names).astype(np.int64)
        return self._planner.saving_of(Held(content, server), self._now)

    @property
    def unsettled_paths(self) -> list[str]:
        return [path for path in map(path_of, self._unsettled) if path]

    def survey_again(self) -> Survey:
        """nginx has gone on keeping files while the plan was made."""
        self._survey = survey(self._fleet, self._survey.originals)
        return self._survey

    def remember(self, applied: ApplyResult) -> Memory:
        memory, sites = self.memory, self._survey.sites
        memory.held = {site.server.name: memory.held.get(site.server.name, []) for site in sites}
        for site in (site for site in sites if site.failure is None):
            memory.held[site.server.name] = [
                content_of(path) for path in site.files if site.is_ours(path) and path in site.originals
            ]
        if applied.counts()["route"]:
            memory.routed_since = min(memory.routed_since, time.time())
        return memory

    def _read_network(self) -> tuple[CacheNetwork, float]:
        """Also returns the price of a push."""
        inputs, file = without_prices(self._inputs), self.config.sites
        if unsized := [site.name for site in self._fleet.sites if math.isinf(site.disk_bytes)]:
            raise InputError(
                f"{file} gives no disk_mb for {quoted_list(unsized)}. Add it, or 0 to empty the site."
            )
        if not self._fleet.sites:
            raise InputError(f"{file} has no site with a store, besides the origin. Add the sites.")
        if (
            inputs.network is None
            and not inputs.site_table.rows[ORIGIN].has_coordinates
            and inputs.options.default_rtt is None
        ):
            raise InputError(
                f"{file} does not say where the origin is. Give its airport, or its coordinates."
            )
        network = network_of_sites(inputs)
        if (tariff := tariff_of(self._inputs.site_table, network.names)) is None:
            return network, self.config.push_price
        rows = self._inputs.site_table.rows
        unpriced = [
            one.name
            for one in (self._fleet.origin, *self._fleet.sites)
            if math.isnan(rows[one.name.lower()].egress_per_gb)
        ]
        if unpriced and tariff.egress_per_gb.any():
            raise InputError(
                f"{file} has no egress_per_gb for {quoted_list(unpriced)}, so a plan would favour those. "
                "Give one, which may be 0."
            )
        return network.billed(tariff, self.config.delay_weight), 1.0

    def _note_changes(self, clock: float) -> None:
        """A changed file is left to the origin until no cache can have it; after two changes, for a week."""
        memory, period = self.memory, self.config.period
        memory.changed = {
            name: times for name, times in memory.changed.items() if times[0] > clock - _WEEK - 2 * period
        }
        known = zip(memory.contents, memory.versions, strict=True)
        differing = {name: version for name, version in known if self._versions.get(name) != version}
        were_all_touched = len(differing) > max(len(memory.contents) / 2, MANY_FILES)
        copier = Copier(self._fleet.origin.store, self.config.rate_mbps)
        for name, version in differing.items():
            if not self._was_only_touched(name, version, copier, were_all_touched):
                memory.changed[name] = [clock, clock + max(2 * period, _WEEK * (name in memory.changed))]
        self._unsettled = {name for name, (_, until) in memory.changed.items() if until > clock}

    def _was_only_touched(self, name: str, version: str, copier: Copier, otherwise: bool) -> bool:
        """A copy of the old version shows whether the bytes have changed, or only the file's time."""
        if size_of(version) != size_of(self._versions.get(name, "")) or not (path := path_of(name)):
            return False
        for site in (site for site in self._survey.sites if site.copied_version(path) == version):
            with suppress(StoreError):
                return copier.compare(path, site) is not None
        return otherwise

    def _saving_achieved(self, new: NewRequests) -> float | None:
        rtt = self._network.rtt_ms
        from_origin = sum(sent * rtt[site, 0] for (site, _), sent in new.answered.items())
        return (
            1 - sum(sent * rtt[pair] for pair, sent in new.answered.items()) / from_origin
            if from_origin
            else None
        )
