"""A binary min-heap for compiled code. The caller keeps its size."""

import numpy as np

from popray.common.arrays import Records
from popray.common.compiled import inner, record

_ENTRY = record(key="f8", item="i8")


def new_heap(capacity: int) -> Records:
    return np.empty(capacity + 1, _ENTRY)


@inner
def push(heap: Records, size: int, key: float, item: int) -> int:
    """Returns the new size."""
    place = size
    while place > 0 and heap[(place - 1) >> 1].key > key:
        parent = (place - 1) >> 1
        heap[place].key, heap[place].item = heap[parent].key, heap[parent].item
        place = parent
    heap[place].key, heap[place].item = key, item
    return size + 1


@inner
def pop(heap: Records, size: int) -> tuple[float, int, int]:
    """Returns the least key, its item and the new size."""
    least, its_item = heap[0].key, heap[0].item
    size -= 1
    key, item = heap[size].key, heap[size].item
    place, child = 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1].key < heap[child].key
        if heap[child].key >= key:
            break
        heap[place].key, heap[place].item = heap[child].key, heap[child].item
        place, child = child, 2 * child + 1
    heap[place].key, heap[place].item = key, item
    return least, its_item, size
