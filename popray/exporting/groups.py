"""Turns what a plan does with a group into what it does with each of its members."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.model.instance import Instance
from popray.common.arrays import concatenated_ranges, group_starts


def for_each_member(actions: pa.Table, instance: Instance) -> pa.Table:
    """A group's row becomes one for each member. A group that lists no member gets none."""
    groups, names = instance.groups, instance.contents.name
    if not len(groups):
        return actions
    alone = np.setdiff1d(np.arange(len(names)), groups.content)
    is_named = groups.member.is_valid().to_numpy(zero_copy_only=False)
    owner = np.append(alone, groups.content[is_named])
    members = pa.concat_arrays([names.take(alone), groups.member.filter(is_named)])
    content = pc.index_in(actions["content"].cast(pa.string()), names).to_numpy()
    starts = group_starts(owner, len(names))
    counts = np.diff(starts)[content]
    rows = np.repeat(np.arange(len(content)), counts)
    places = concatenated_ranges(starts[content], starts[content + 1])
    named = pa.DictionaryArray.from_arrays(np.argsort(owner, kind="stable")[places].astype(np.int32), members)
    at = actions.column_names.index("content")
    return actions.take(rows).set_column(at, "content", named.cast(actions.schema.field(at).type))


def members_of(instance: Instance) -> pa.Table | None:
    """To look up the routing weights of a content that is in a group."""
    groups = instance.groups
    columns = {"content": instance.contents.name.take(groups.content), "member": groups.member}
    table = pa.table({name: cells.dictionary_encode() for name, cells in columns.items()}).drop_null()
    return table if len(table) else None
