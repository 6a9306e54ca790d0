"""What a forecast has learnt, as named arrays, so that a later run can go on from it.

Each part lists the attributes to keep in `SAVED`, with the meaning of their axes where contents or sites may
come and go. The attributes' names are part of the stored format.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from popray.common.arrays import Longs


def arrays_of(learner: Any) -> dict[str, np.ndarray]:
    arrays = {}
    for key, owner, name in _attributes(learner):
        value = getattr(owner, name)
        if sparse.issparse(value):
            entries = value.tocoo()
            arrays[f"{key}.shape"], value = np.array(value.shape), [entries.data, entries.row, entries.col]
        arrays[key] = np.array(value)
    return arrays


def restore(learner: Any, arrays: Mapping[str, np.ndarray], contents: Longs, sites: Longs) -> None:
    """Into a new learner. `contents` rises, and both give the saved number of each; a new site has −1."""
    for key, owner, name in _attributes(learner):
        value = arrays[key]
        if sparse.issparse(getattr(owner, name)):
            rows, columns = arrays[f"{key}.shape"]
            value = sparse.csr_array((value[0], value[1:].astype(np.int64)), (rows, columns + 1))
            value = value[contents[contents < rows]][:, sites]
        for axis, meaning in enumerate(owner.SAVED[name].split()):
            if meaning == "content":
                value = value.take(contents[contents < value.shape[axis]], axis)
            elif meaning == "site":
                value = np.insert(value, value.shape[axis], 0, axis).take(sites, axis)
        setattr(owner, name, value.item() if value.ndim == 0 else value)


def _attributes(owner: Any, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """The key, owner and name of each saved attribute, those of its parts included."""
    for name in owner.SAVED:
        value, key = getattr(owner, name), prefix + name.lstrip("_")
        if isinstance(value, list):
            for number, part in enumerate(value):
                yield from _attributes(part, f"{key}.{number}.")
        elif hasattr(value, "SAVED"):
            yield from _attributes(value, f"{key}.")
        else:
            yield key, owner, name
