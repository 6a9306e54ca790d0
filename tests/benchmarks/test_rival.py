import pytest

import popray
from benchmarks.rival.optimiser import FixAndOptimise
from tests.cdn.cases import priced_instance, small_instance
from tests.cdn.oracle import optimum


@pytest.mark.parametrize("make", [small_instance, priced_instance], ids=["format 1", "format 2"])
@pytest.mark.parametrize("seed", range(4))
def test_a_neighbourhood_of_everything_reaches_the_oracles_optimum(seed, make):
    instance = make(seed)
    start = popray.solve(instance, method="hnh", workers=1).plan
    whole = FixAndOptimise(arcs=10**6, seconds=600, gap=1e-6, rins=False)
    result = popray.solve(instance, start=start, optimiser=whole, workers=1, r=len(instance.servers))
    assert result.cost == pytest.approx(optimum(instance), rel=1e-5)
