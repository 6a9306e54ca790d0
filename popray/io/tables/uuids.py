"""UUID columns as the text that other files spell them in."""

import numpy as np
import pyarrow as pa

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


def uuids_as_text(cells: pa.Array) -> pa.Array:
    """Any other column is returned as it is. Before pyarrow 21, Parquet's UUIDs are plain 16 bytes."""
    is_marked = getattr(cells.type, "extension_name", "") == "arrow.uuid"
    stored = cells.storage if is_marked else cells
    if stored.type != pa.binary(16) or not len(cells):
        return cells
    octets = np.frombuffer(stored.buffers()[1], np.uint8, 16 * len(cells), 16 * stored.offset).reshape(-1, 16)
    is_null = stored.is_null().to_numpy(zero_copy_only=False)
    if not is_marked and ((octets >= 32) & (octets < 127))[~is_null].all():
        return cells  # names of sixteen letters
    digits = _DIGITS[np.stack([octets >> 4, octets & 15], axis=2).reshape(-1, 32)]
    spelt = np.ascontiguousarray(np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1)).view("S36").ravel()
    return pa.array(spelt, pa.binary(), mask=is_null).cast(pa.string())
