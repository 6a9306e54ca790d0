"""The rival for the p-median problem. Its package is imported only when it runs."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.commands import CORES
from benchmarks.journal import Figures
from popray.io.pmedian.points import read_points


def faster_pam(file: str, p: int, seconds: float) -> Figures:
    """The best of its restarts on each core. The matrix is not timed, and a restart may overrun the limit."""
    import kmedoids

    points = read_points(Path(file)).coordinates
    matrix = np.floor(cdist(points, points)).astype(np.float32)
    deadline = time.monotonic() + seconds

    def restart(seed: int) -> float:
        best = math.inf
        while time.monotonic() < deadline:
            medians = kmedoids.fasterpam(matrix, p, random_state=(seed := seed + CORES), n_cpu=1).medoids
            best = min(best, float(matrix[medians].min(axis=0).sum(dtype=np.float64)))
        return best

    with ThreadPoolExecutor(CORES) as pool:  # it releases the GIL
        return {"cost": min(pool.map(restart, range(CORES)))}
