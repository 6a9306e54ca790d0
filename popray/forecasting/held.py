"""What the servers hold now: an inventory, any other table of replicas, or the last plan."""

import os
import time
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.model.plan import Plan
from popray.common.formatting import counted, duration
from popray.errors import InputError
from popray.forecasting.named_contents import number_contents
from popray.forecasting.network import CacheNetwork
from popray.forecasting.window import Held, NamedContents
from popray.importers.logs.fields.timestamps import read_times
from popray.importers.logs.sites import ORIGIN
from popray.importers.logs.steps import UserInputs
from popray.io.folders.uris import PathLike, Uri, parse_location
from popray.io.plans import read_plan
from popray.io.tables.parsed_table import ParsedTable
from popray.io.tables.reader import TableLike, read_given_table
from popray.io.tables.schema import Column, Schema
from popray.io.text.name_lookup import find_names
from popray.io.text.names import quoted, quoted_list
from popray.io.text.numbers import as_flags

_SCHEMA = Schema(
    "held",
    (
        Column("server", "name", aliases=("site",)),
        Column("content", "text", required=False),  # a row with none says that its server holds nothing
        Column("size_mb", "number", required=False),
        Column("action", "text", required=False),  # as in an export's changes
        Column("listed_at", "text", required=False),  # this and the next are an inventory's
        Column("holders", "number", required=False),
    ),
)
_THERE = "^(|push(ed)?|keep|kept|hold|held|start|copy|copied|pin(ned)?|add(ed)?)$"
_GONE = "^(drop(ped)?|del(eted?)?|remove[d]?|evict(ed)?|purged?|unpin(ned)?)$"
# A group, or the content that stood for a site's spare disk in plans from before instance format 3.
_NO_FILE = r"^(\((cache at .*|\d+ contents #\w+|contents that stay at the origin)\))?$"
UNKNOWN_MB = 1e-6  # for an empty file, and for one with no demand, which a plan drops whatever its size
_LONGEST_AGE = 86_400.0  # or two periods, if that is longer
_MANY = 20  # with fewer contents, a pattern in them may be chance
_REQUESTS_PER_CONTENT = 10  # logs with fewer say little about a content that they lack


@dataclass(frozen=True)
class HeldTable:
    table: ParsedTable
    is_plan: bool
    listed_at: float  # Unix time, or infinity if it is not known

    @property
    def originals(self) -> pa.Table | None:
        """An inventory's listing of the origin, with the columns `name` and `bytes`."""
        table = self.table
        is_original = as_flags(pc.equal(table["server"], ORIGIN)) & ("listed_at" in table.headers)
        originals = pa.table({"name": table["content"], "bytes": np.round(table["size_mb"] * 1e6)})
        return originals.filter(is_original) if is_original.any() else None

    def completing(self, inputs: UserInputs) -> UserInputs:
        """With an inventory's sizes, and the listed sites that hold anything, even if the logs lack them."""
        sites, disk = inputs.site_table, inputs.options.disk
        holding = {name.lower() for name in pc.unique(self.table["server"]).to_pylist()} - {ORIGIN}
        rows = {
            name: replace(row, disk_mb=disk) if name in holding and disk and not row.has_capacity else row
            for name, row in sites.rows.items()
        }
        inputs = replace(inputs, site_table=replace(sites, rows=rows))
        if (originals := self.originals) is None:
            return inputs
        sizes = originals if inputs.sizes is None else inputs.sizes
        return replace(inputs, options=replace(inputs.options, ignore_host=True), sizes=sizes)

    def numbered(self, catalogue: NamedContents, network: CacheNetwork) -> tuple[NamedContents, Held]:
        """The catalogue gains the contents that the logs lack. A plan's other servers have closed."""
        table = self.table
        if self.is_plan:
            server = find_names(table["server"], network.names).astype(np.int64)
        else:
            server = table.look_up("server", network.names, "the logs' sites or --sites").astype(np.int64)
        action = pc.utf8_lower(pc.utf8_trim_whitespace(table["action"]))
        is_there, is_gone = (as_flags(pc.match_substring_regex(action, words)) for words in (_THERE, _GONE))
        table.source.reject_rows(
            ~is_there & ~is_gone,
            lambda row: (
                f"action is {quoted(table['action'][row])}. Write push, keep, hold or drop, or leave it "
                "empty."
            ),
        )
        extended, content = number_contents(table, catalogue)
        is_new = content >= len(catalogue.size_mb)
        is_no_file = is_new & as_flags(pc.match_substring_regex(table["content"], _NO_FILE))
        is_held = (server > 0) & is_there & ~is_no_file
        if is_held.any() and is_new[is_held].all():
            theirs, ours = table["content"].filter(is_held)[:2].to_pylist(), catalogue.names[:2].to_pylist()
            raise InputError(
                f"{table.source}: none of the held contents, such as {quoted_list(theirs)}, is in the logs, "
                f"so a plan would drop them all. Name them as popray does, such as {quoted_list(ours)}, or "
                "leave out --held."
            )
        held = Held(*np.unique(np.stack([content, server])[:, is_held], axis=1))
        catalogue = NamedContents(extended.names, np.fmax(extended.size_mb, UNKNOWN_MB))
        if not self.is_plan:
            self._require_every_site(
                np.bincount(held.server, catalogue.size_mb[held.content], len(network.names)),
                server,
                len(held.server),
                network,
            )
        return catalogue, held

    def require_fresh(self, now: float, period_seconds: float) -> None:
        if (age := min(now, time.time()) - self.listed_at) > max(_LONGEST_AGE, 2 * period_seconds):
            raise InputError(
                f"{self.table.source} is {duration(age)} older than the end of the logs, so it is too stale "
                "to say what the servers hold. Make it again with `popray inventory`."
            )

    def _require_every_site(
        self, held_mb: np.ndarray, server: np.ndarray, replicas: int, network: CacheNetwork
    ) -> None:
        """A site that seemed empty would be filled from its neighbours, which would drop what it has."""
        has_disk, named = network.disk_mb > 0, np.unique(server)
        is_missing = has_disk & ~np.isin(np.arange(len(has_disk)), [0, *named])
        if "holders" in self.table.headers:
            has_lost_rows = len(named) < self.table["holders"].max(initial=0)
        else:
            has_lost_rows = (
                replicas >= 2 * _MANY and held_mb.sum() > network.disk_mb[named[named > 0]].sum() / 4
            )
        if is_missing.any() and has_lost_rows:
            raise InputError(
                f"{self.table.source} has no row for "
                f"{quoted_list(network.names.filter(is_missing).to_pylist())}, so it seems incomplete. Make "
                "it with `popray inventory`, or give a site that really holds nothing a row with no "
                "content."
            )


def read_held(given: Plan | PathLike | TableLike) -> HeldTable:
    """A plan counts as carried out: its servers hold what it gives them for period 1."""
    if isinstance(given, str | os.PathLike | Uri):
        place = parse_location(given)
        given = read_plan(place) if isinstance(place, Uri) or place.is_dir() else Path(place)
    plan = getattr(given, "plan", given)  # a result of `solve` has one
    if isinstance(plan, Plan):
        rows = plan.placement
        rows = rows.filter(
            pc.and_(pc.less_equal(rows["first_period"], 1), pc.greater_equal(rows["last_period"], 1))
        )
        return HeldTable(read_given_table(rows, _SCHEMA), True, np.inf)
    table = read_given_table(given, _SCHEMA)
    if "content" not in table.headers:
        raise InputError(f"{table.source} has no column content. Give it the columns server and content.")
    stated = read_times(pc.unique(table["listed_at"]), UTC).seconds
    written = given.stat().st_mtime if isinstance(given, Path) else np.inf
    return HeldTable(table, False, float(np.nanmin([*stated, written])))


def require_evidence(held: Held, seen: int, requests: float, remedy: str) -> None:
    """The logs have so many `requests`, for the first `seen` contents."""
    contents = np.unique(held.content)
    unseen = np.count_nonzero(contents >= seen)
    if unseen > max(_MANY, len(contents) / 2) and requests < _REQUESTS_PER_CONTENT * len(contents):
        raise InputError(
            f"the logs are too thin: their {counted(round(requests), 'request')} leave out {unseen:,} of "
            f"the {len(contents):,} held contents, which a plan would drop. Are the rotated logs missing? "
            f"{remedy}"
        )
