"""Finding the pins, bans and numbers of replicas that contradict each other or a disk, by their rows.

The checks on disks are necessary conditions only. Packing, before a run, decides the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popray.cdn.model.instance import EVERY_CONTENT, Instance, has_placement_rules, usable_mb
from popray.cdn.model.rules import content_rules, is_movable, rules_in
from popray.cdn.model.tolerances import RULE_TOLERANCE
from popray.common.arrays import Flags, Longs
from popray.io.limits import require_memory
from popray.io.tables.source import Source
from popray.io.text.names import quoted, short_list

_BYTES_PER_CELL = 8


class RuleSources(NamedTuple):
    servers: Source
    contents: Source
    rules: Source | None


def require_possible_rules(instance: Instance, sources: RuleSources) -> None:
    """Reports the contradictions of the first period that has any. The tables must be valid otherwise."""
    if not (has_placement_rules(instance) or instance.servers.spare_mb.any()):
        return
    contents, servers = len(instance.contents), len(instance.servers)
    require_memory(
        _BYTES_PER_CELL * contents * servers,
        f"checking the rules on {contents:,} contents × {servers:,} servers",
        instance.source or "the instance",
        "Use fewer contents, or a larger machine.",
    )
    born = instance.contents.first_period
    for period in np.unique(np.concatenate([born, born + 1, instance.rules.first_period])).tolist():
        if period < instance.periods and _PeriodCheck(instance, sources, period).finds_fault():
            return  # in all other periods, the rules ask no more than in the one before


class _PeriodCheck:
    def __init__(self, instance: Instance, sources: RuleSources, period: int) -> None:
        self.instance, self.sources, self.period = instance, sources, period
        rules = instance.rules
        self.required, self.allowed, self.fewest, self.most = rules_in(instance, self.period)
        self.movable = is_movable(content_rules(instance), self.period)
        self.in_force = (rules.first_period <= self.period) & (self.period <= rules.last_period)
        self.size, self.disk = instance.contents.size_mb, usable_mb(instance)[:, self.period]
        content, server = np.nonzero(self.required)
        self.stored = np.bincount(server, self.size[content], len(self.disk))
        self.free = self.disk * (1 + RULE_TOLERANCE) - self.stored

    def finds_fault(self) -> bool:
        """Stops at the first kind of fault, since the later kinds would follow from it."""
        kinds = self._banned_but_required, self._too_many_pins, self._overfull, self._too_few_eligible_servers
        return any(kind() for kind in kinds) or self._too_little_disk()

    def _banned_but_required(self) -> bool:
        rules, clash = self.instance.rules, self.required & ~self.allowed
        if self.sources.rules is None or not clash.any():
            return False
        is_general = rules.content == EVERY_CONTENT
        content = np.where(is_general, clash.argmax(axis=0)[rules.server], rules.content)

        def problem(row: int) -> str:
            pins = self._rows(rules.is_pin & (rules.server == rules.server[row]), content[row])
            cause = self._pins(pins[:1]) if len(pins) else f"its keep_origin in {self.sources.contents.name}"
            return (
                f"this ban keeps content {self._content(content[row])} off server "
                f"{self._server(rules.server[row])} in period {self.period}, and {cause} keeps it there. "
                "Remove one of them, or narrow it."
            )

        return _report(
            self.sources.rules, self.in_force & ~rules.is_pin & clash[content, rules.server], problem
        )

    def _too_many_pins(self) -> bool:
        count, keep_origin = self.required.sum(axis=1), self.instance.contents.keep_origin

        def problem(row: int) -> str:
            pins = self._pins(self._rows(self.instance.rules.is_pin, row))
            origin = "keep_origin and " if keep_origin[row] else ""
            return (
                f"content {self._content(row)} has max_replicas {self.most[row]}, but must be on "
                f"{count[row]} servers in period {self.period}, by {origin}{pins}. "
                "Raise max_replicas, or remove a pin."
            )

        return _report(self.sources.contents, count > self.most, problem)

    def _overfull(self) -> bool:
        rules, spare = self.instance.rules, self.instance.servers.spare_mb
        applies = np.append(self.movable, self.movable.any())[rules.content]  # EVERY_CONTENT is the last

        def problem(row: int) -> str:
            pins = np.flatnonzero(self.in_force & rules.is_pin & applies & (rules.server == row))
            return (
                f"server {self._server(row)} must hold {self.stored[row]:,.10g} MB in period {self.period}, "
                f"with {self._pins(pins) if len(pins) else 'what it is the origin of'}, "
                f"but has disk_mb {self.disk[row]:,.10g}{' beside spare_mb' * bool(spare[row])}. "
                "Raise disk_mb, or remove a pin."
            )

        return _report(self.sources.servers, self.free < 0, problem)

    def _too_few_eligible_servers(self) -> bool:
        fits = self.size[:, None] <= self.free
        eligible = (self.required | (self.allowed & fits)).sum(axis=1)

        def problem(row: int) -> str:
            rules, causes = self.instance.rules, []
            if len(bans := self._rows(~rules.is_pin & fits[row, rules.server], row)):
                causes.append(f"are banned on {self._listed(bans)}")
            if (~fits[row] & ~self.required[row]).any():
                causes.append(f"have no room for its {self.size[row]:,.10g} MB")
            some, rest = (f"only {eligible[row]:,}", "The others") if eligible[row] else ("none", "They")
            others = f" {rest} {', or '.join(causes)}." if causes else ""
            fewest = float(self.instance.contents.min_replicas[row])
            remedies = ["lower min_replicas"] * (fewest > 1) + ["remove a ban"] * (len(bans) > 0)
            replicas = "a replica" if fewest == 1 else f"{fewest:,.15g} replicas"
            return (
                f"content {self._content(row)} needs {replicas} "
                f"in period {self.period}, but {some} of the {len(self.disk):,} servers may hold it."
                f"{others} {', or '.join([*remedies, 'add a server or disk']).capitalize()}."
            )

        return _report(self.sources.contents, eligible < self.fewest, problem)

    def _too_little_disk(self) -> bool:
        needed = self.size @ np.maximum(self.fewest, self.required.sum(axis=1))
        is_usable = np.asarray(self.allowed.any(axis=0))
        usable = self.disk[is_usable].sum()
        if needed <= usable * (1 + RULE_TOLERANCE):
            return False
        rules = self.instance.rules
        bans = np.flatnonzero(self.in_force & ~rules.is_pin & ~is_usable[rules.server])
        banned = f", not counting the servers banned on {self._listed(bans)}" if len(bans) else ""
        remedies = ["lower min_replicas"] * bool((self.fewest > 1).any())
        remedies += ["remove a rule"] * bool(self.in_force.any())
        self.sources.contents.reject_table(
            f"the replicas that period {self.period} needs cannot fit: they take {needed:,.10g} MB, and "
            f"all disks together have {usable:,.10g} MB{banned}. "
            f"{', or '.join([*remedies, 'raise disk_mb']).capitalize()} in {self.sources.servers.name}.",
            in_header=False,
        )
        return True

    def _rows(self, among: Flags, content: int) -> Longs:
        """The rules that apply to a content now."""
        named = self.instance.rules.content
        return np.flatnonzero(among & self.in_force & ((named == content) | (named == EVERY_CONTENT)))

    def _pins(self, rows: Longs) -> str:
        return f"the pin{'s' * (len(rows) > 1)} on {self._listed(rows)}"

    def _listed(self, rows: Longs) -> str:
        source = self.sources.rules
        assert source is not None
        return f"{short_list(rows.tolist(), source.position)} of {source.name}"

    def _content(self, row: int) -> str:
        return quoted(self.instance.contents.name[row])

    def _server(self, row: int) -> str:
        return quoted(self.instance.servers.name[row])


def _report(source: Source, bad: Flags, problem: Callable[[int], str]) -> bool:
    source.reject_rows(bad, problem)
    return bool(bad.any())
