"""A mixed-integer programme, built a block of columns or rows at a time, with a feasible start."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from popray.common.arrays import Longs


class Programme:
    def __init__(self) -> None:
        self._columns: list[Any] = []
        self._rows: list[Any] = []
        self._entries: list[Any] = []
        self._width = self._height = 0

    def columns(
        self, cost: ArrayLike, start: ArrayLike, low: ArrayLike = 0, high: ArrayLike = 1, whole: bool = False
    ) -> Longs:
        self._columns.append(np.array(np.broadcast_arrays(cost, start, low, high, whole), float))
        first, self._width = self._width, self._width + self._columns[-1].shape[1]
        return np.arange(first, self._width)

    def rows(self, count: int, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Longs:
        self._rows.append(np.array([np.broadcast_to(low, count), np.broadcast_to(high, count)], float))
        self._height += count
        return np.arange(self._height - count, self._height)

    def add(self, row: Longs, column: Longs, coefficient: ArrayLike = 1.0) -> None:
        self._entries.append(np.broadcast_arrays(row, column, coefficient))

    def load(self, highs: highspy.Highs) -> float:
        """Returns the cost of the start."""
        cost, start, low, high, whole = np.concatenate(self._columns, axis=1)
        row_low, row_high = np.concatenate(self._rows, axis=1)
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((value.astype(float), (row, column)), (self._height, self._width))
        status = highs.passModel(
            *(self._width, self._height, matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(cost, low, high, row_low, row_high),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            whole.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model")
        solution = highspy.HighsSolution()
        solution.col_value = start
        highs.setSolution(solution)
        return float(cost @ start)
