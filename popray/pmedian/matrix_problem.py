"""p-median over given distances, such as those by road. They need not be symmetric, metric or complete."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, issparse

from popray.common.arrays import Flags, Floats, Ints, Longs, concatenated_ranges
from popray.common.budget import Budget
from popray.common.compiled import kernel
from popray.common.precompiling import compile_once
from popray.errors import InputError
from popray.pmedian.optimiser import FIRST_PASS, Annealing, MedianChange, subproblem_size
from popray.pmedian.sparse_costs import (
    NEAREST_MEDIANS,
    SparseCosts,
    SparseRows,
    restrict_sites,
    with_transpose,
)
from popray.pmedian.validation import MAX_VALUE, require_p, validated_weights


class MatrixSubproblem(NamedTuple):
    parts: Longs
    rows: SparseRows  # its sites are the medians of those parts, and then the others
    fallback: Floats
    numbers: Longs  # [other site] its index among all the candidates

    def costs(self, max_arcs: float, generator: np.random.Generator) -> tuple[SparseCosts, Longs]:
        p, others = len(self.parts), len(self.numbers)
        arcs = with_transpose(self.rows, p + others, self.fallback)
        count = max(3 * p, int(others * 3 * max_arcs / max(1, len(self.rows.cost))))
        if count >= others:
            return arcs, np.arange(others)
        kept = np.append(np.ones(p, np.bool_), generator.permutation(others) < count)
        return restrict_sites(arcs, kept), np.flatnonzero(kept[p:])


class _MatrixSolution(NamedTuple):
    medians: Longs  # [part] its candidate
    part_of: Longs  # [candidate] −1 unless it is a median
    entry: Longs  # [client] the entry of its row that holds its median, or the row's end if it reaches none
    distance: Floats  # [client]
    cost: float


class MatrixPMedian:
    """Choose `p` columns of `distances` to minimise Σ weight × each row's least distance in those columns.

    A row is a client, and a column a candidate. NaN, infinity, and an entry that a sparse matrix does not
    store, mean no route. While a client reaches no median, `cost` includes a penalty above any real cost.
    """

    optimiser, is_safe = Annealing(), True
    _master: _MatrixSolution

    def __init__(
        self,
        distances: ArrayLike | Any,
        p: int,
        *,
        weights: ArrayLike | None = None,
        seed: int = 0,
        budget: Budget | None = None,
    ) -> None:
        self._rows, self._candidates = _sorted_rows(distances)
        start, candidate, distance = self._rows
        self._weight = validated_weights(weights, len(start) - 1)
        require_p(p, self._candidates, "candidates")
        self.parts, self.r = int(p), subproblem_size(int(p))

        farthest = self._weight * distance[start[1:] - 1]
        penalty = np.where(self._weight > 0, 2 * farthest.sum() + 1, 0.0)
        self._cost_without_median = np.where(np.diff(start) == self._candidates, farthest, penalty)
        by_distance = np.argsort(distance, kind="stable")[::-1]
        self._nearest_client = np.zeros(self._candidates, np.int64)
        self._nearest_client[candidate[by_distance]] = np.searchsorted(start, by_distance, "right") - 1

        generator = np.random.default_rng([seed, 3])
        self.restore({"medians": generator.permutation(self._candidates)[:p]})
        # From random medians, a client's arcs may miss every good site, so repeat while that gains.
        for _ in range(NEAREST_MEDIANS):
            change = FIRST_PASS(self.extract(range(p)), generator, budget or Budget())
            if change is None or not self.merge(change):
                break

    @property
    def cost(self) -> float:
        return self._master.cost

    @property
    def medians(self) -> Longs:
        """The indices of the chosen columns, ascending."""
        return np.sort(self._master.medians)

    def assignments(self) -> tuple[Longs, Floats]:
        """For each client, its median's index and the distance to it: −1 and infinity if it reaches none."""
        entry, distance = self._master.entry, self._master.distance
        return np.where(np.isinf(distance), -1, self._rows.other.take(entry, mode="clip")), distance

    def nearest(self, seed_part: int, count: int) -> Sequence[int]:
        """Ranks medians by distance from the seed's nearest client: those between medians are unknown."""
        client = self._nearest_client[self._master.medians[seed_part]]
        seen = self._master.part_of[self._rows.other[slice(*self._rows.start[client : client + 2])]]
        return list(dict.fromkeys([seed_part, *seen[seen >= 0].tolist(), *range(self.parts)]))[:count]

    def extract(self, parts: Sequence[int]) -> MatrixSubproblem:
        master, own = self._master, np.array(parts, np.int64)
        start, candidate, distance = self._rows
        is_median, is_own = master.part_of >= 0, np.isin(master.part_of, own)
        fixed = self._nth_entries(is_median & ~is_own, 1)
        end = np.minimum(fixed, self._nth_entries(is_median, NEAREST_MEDIANS) + 1)
        # A client of a fixed median takes part too, as a new median may be nearer to it.
        clients = np.flatnonzero((self._weight > 0) & (end > start[:-1]))
        lengths = (end - start[:-1])[clients]
        new_start = np.append(0, np.cumsum(lengths))
        entries = concatenated_ranges(start[clients], end[clients])

        others = np.flatnonzero((np.bincount(candidate[entries], minlength=len(is_own)) > 0) & ~is_median)
        number = np.zeros(self._candidates, np.int32)
        number[np.append(master.medians[own], others)] = np.arange(len(own) + len(others))
        costs = distance[entries] * np.repeat(self._weight[clients], lengths)
        rows = SparseRows(new_start, number[candidate[entries]], costs)
        return MatrixSubproblem(own, rows, self._costs_at(fixed)[clients], others)

    def merge(self, change: MedianChange) -> float:
        before, medians = self._master, self._master.medians.copy()
        medians[change.parts] = change.medians
        if len(np.unique(medians)) < len(medians):
            return 0.0
        if (after := self._solution(medians)).cost >= before.cost * (1 - 1e-12):
            return 0.0
        self._master = after
        return before.cost - after.cost

    def save(self) -> dict[str, np.ndarray]:
        return {"medians": self._master.medians}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        medians = np.array(arrays["medians"], np.int64)
        if len(medians) != self.parts or medians.max() >= self._candidates:
            raise ValueError("these arrays were saved from another problem")
        self._master = self._solution(medians)

    def _solution(self, medians: Longs) -> _MatrixSolution:
        part_of = np.full(self._candidates, -1)
        part_of[medians] = np.arange(len(medians))
        entry = self._nth_entries(part_of >= 0, 1)
        distance = np.where(entry < self._rows.start[1:], self._rows.cost.take(entry, mode="clip"), np.inf)
        return _MatrixSolution(medians, part_of, entry, distance, float(self._costs_at(entry).sum()))

    def _costs_at(self, entry: Longs) -> Floats:
        costs = self._weight * self._rows.cost.take(entry, mode="clip")
        return np.where(entry < self._rows.start[1:], costs, self._cost_without_median)

    def _nth_entries(self, is_wanted: Flags, n: int) -> Longs:
        entries = np.empty(len(self._weight), np.int64)
        _find_nth_entries(self._rows.start, self._rows.other, is_wanted, n, entries)
        return entries

    def __repr__(self) -> str:
        return f"<MatrixPMedian: {self.parts:,} of {self._candidates:,} candidates, cost {self.cost:,.2f}>"


def ensure_compiled(notify: Callable[[], object]) -> None:
    compile_once(__name__, [lambda: MatrixPMedian(np.random.default_rng(0).random((60, 60)), 6)], notify)


@kernel
def _find_nth_entries(start: Longs, candidate: Ints, is_wanted: Flags, n: int, entries: Longs) -> None:
    """The entry of each row's nth wanted candidate, or the row's end if it has fewer."""
    for client in range(len(entries)):
        entry, found = start[client], 0
        while entry < start[client + 1]:
            found += is_wanted[candidate[entry]]
            if found == n:
                break
            entry += 1
        entries[client] = entry


def _sorted_rows(distances: Any) -> tuple[SparseRows, int]:
    """Each client's routes, the shortest first, and the number of candidates."""
    try:
        matrix = coo_array(distances, copy=True) if issparse(distances) else np.array(distances, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"distances must be a matrix of numbers: {error}.") from None
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError("distances must have a row for each client, and a column for each candidate.")
    if isinstance(matrix, coo_array):
        matrix.sum_duplicates()
        client, candidate, distance = matrix.row, matrix.col, matrix.data.astype(np.float64)
    else:
        (client, candidate), distance = np.indices(matrix.shape, np.int32).reshape(2, -1), matrix.ravel()
    if (distance < 0).any() or (distance[np.isfinite(distance)] >= MAX_VALUE).any():
        raise InputError("A distance is negative, or too large. Write NaN where there is no route.")
    kept = np.flatnonzero(np.isfinite(distance))
    routes = np.bincount(client[kept], minlength=matrix.shape[0])
    if not routes.all():
        raise InputError(
            f"Row {routes.argmin()} of distances has no route to any candidate. Add one, or remove it."
        )
    order = kept[np.lexsort((distance[kept], client[kept]))]
    start = np.append(0, np.cumsum(routes))
    return SparseRows(start, candidate[order].astype(np.int32), distance[order]), matrix.shape[1]
