"""Carrying the *tail*, the many contents that each cost little, in groups that are planned as one.

A group is as large as its members together, and has their bytes, so disks, loads and costs stay those of
the whole catalogue. Members are about equally popular, and mostly wanted at the same site.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.model.instance import Instance
from popray.common.arrays import Flags, Floats, Ints, Longs
from popray.importers.logs.kernels import hashes

_CONTENTS_PER_GROUP = 10  # there is one group for so many contents that are planned alone
_UNNAMED = "(contents that stay at the origin)"


class Candidates(NamedTuple):
    """Arrays are [content]."""

    names: pa.Array
    size_mb: Floats
    requests: Floats
    site: Ints | Longs  # where it is likely to be wanted
    is_private: Flags
    is_unsized: Flags


class Grouped(NamedTuple):
    """The contents of an instance: first those that are alone, and then the groups."""

    names: pa.Array
    size_mb: Floats
    is_copyable: Flags
    is_group: Flags
    row_of: Longs  # [candidate]
    members: pa.Table | None  # an instance's table `groups`


def costliest(cost: Floats, top: int) -> Flags:
    is_top = np.zeros(len(cost), np.bool_)
    is_top[np.argsort(-cost, kind="stable")[:top]] = True
    return is_top


def grouped(
    contents: Candidates, is_alone: Flags, top: int, earlier: Instance | None = None, sorts: bool = True
) -> Grouped:
    """Group the contents that are not `is_alone`. Keeping the `earlier` groups lets its plan apply."""
    names, size_mb = contents.names, contents.size_mb
    is_unnamed = contents.is_private | (contents.is_unsized & ~is_alone)
    is_alone, group = is_alone & ~is_unnamed, np.full(len(names), -1)
    known = pa.array([], pa.string())
    if earlier is not None:
        before = pc.index_in(names, earlier.groups.member).fill_null(-1).to_numpy()
        was_alone = pc.is_in(names, earlier.contents.name).to_numpy(zero_copy_only=False)
        group, known = np.append(earlier.groups.content, -1)[before], earlier.contents.name
        is_alone |= was_alone & ~is_unnamed
    if len(new := np.flatnonzero(~is_alone & ~is_unnamed & (group < 0))):
        group[new] = len(known) + _similar(contents, new, max(1, top // _CONTENTS_PER_GROUP))
        is_alone[new[np.bincount(group[new])[group[new]] == 1]] = True
    group[is_unnamed] = group.max() + len(known) + 1
    numbers, row_of = np.unique(group[~is_alone], return_inverse=True)
    alone, order = np.flatnonzero(is_alone), np.argsort(row_of, kind="stable")
    members = np.flatnonzero(~is_alone)[order]
    alone = alone[pc.sort_indices(names.take(alone)).to_numpy()] if sorts else alone
    labels = [
        _UNNAMED if is_unnamed[rows[0]] else str(known[at]) if at < len(known) else _label(names, rows)
        for at, rows in zip(numbers, np.split(members, np.cumsum(np.bincount(row_of))), strict=False)
    ]
    rows = np.empty(len(names), np.int64)
    rows[alone], rows[~is_alone] = np.arange(len(alone)), len(alone) + row_of
    all_names = pa.concat_arrays([names.take(alone), pa.array(labels, pa.string())])
    # The group of unnamed contents has one row, with no member.
    members = np.append(members[~is_unnamed[members]], np.flatnonzero(is_unnamed)[:1])
    listed = names.take(pa.array(members, mask=is_unnamed[members]))
    table = pa.table({"content": all_names.take(rows[members]), "member": listed}) if labels else None
    total_mb = np.bincount(rows, size_mb).astype(np.float64)
    is_group = np.arange(len(all_names)) >= len(alone)
    is_copyable = np.bincount(rows, is_unnamed | contents.is_unsized) == 0
    return Grouped(all_names, total_mb, is_copyable, is_group, rows, table)


def _similar(contents: Candidates, rows: Longs, groups: int) -> Longs:
    """Each row's group. None has over about twice its share of the disk space or of the bytes sent."""
    requests, size_mb = contents.requests[rows], contents.size_mb[rows]
    popularity = np.round(2 * np.log2(requests.clip(1e-9))).astype(np.int64)
    order = np.argsort(contents.site[rows] - (popularity << 20), kind="stable")
    share = (size_mb / size_mb.sum() + requests * size_mb / (1e-300 + requests @ size_mb))[order] / 2
    group = np.empty(len(rows), np.int64)
    group[order] = (np.cumsum(share) - share / 2) * groups
    return group


def _label(names: pa.Array, rows: Longs) -> str:
    """The name has a hash of the members, so that a plan cannot confuse the groups of two imports."""
    return f"({len(rows)} contents #{hashes(names.take(rows)).sum() & 0xFFFFFFFF:08x})"
