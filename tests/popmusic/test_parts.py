"""Parts that appear and vanish, and parts that differ in size."""

from itertools import combinations

import pytest

from popray import InputError, Merged
from tests.popmusic.toy import ShuffledPool, driver_for


class Heaps:
    """A subproblem splits its seed in two, until every heap is 1."""

    def __init__(self, *heaps):
        self.heaps, self.next, self.cost, self.extracted = dict(enumerate(heaps)), len(heaps), 1000.0, []

    @property
    def parts(self):
        return self.heaps.keys()

    def nearest(self, seed_part, count):
        return sorted(self.heaps, key=lambda part: abs(part - seed_part))[:count]

    def extract(self, parts):
        self.extracted.append([self.heaps[part] for part in parts])
        return parts

    def optimiser(self, parts, generator, budget):
        return parts if self.heaps[parts[0]] > 1 else None

    def merge(self, parts):
        heap, made = self.heaps.pop(parts[0]), [self.next, self.next + 1]
        self.heaps |= zip(made, (heap // 2, heap - heap // 2), strict=True)
        self.next, self.cost = self.next + 2, self.cost - 1
        return Merged(1, made, parts[:1])


@pytest.mark.parametrize("rules", [{}, {"in_batches": True}, {"far_part": True}, {"gain_requeues_all": True}])
@pytest.mark.parametrize("workers", [1, 3])
def test_o_follows_the_parts_until_none_gains(rules, workers):
    driver, pool = driver_for(heaps := Heaps(9, 1, 14), **rules), ShuffledPool(workers, lose={2})
    assert driver.run(pool) == "converged"
    assert (list(heaps.heaps.values()), driver.counts.gains) == ([1] * 24, 21)
    assert not any(set(one) & set(other) for running in pool.waits for one, other in combinations(running, 2))


def test_a_subproblem_grows_until_it_has_r_in_the_problems_own_unit():
    class Weighed(Heaps):
        def part_size(self, part):
            return self.heaps[part]

        def optimiser(self, *_):
            return None

    driver_for(heaps := Weighed(*[1] * 30, *[5] * 30, 200), size=20).run(ShuffledPool())
    assert all(sum(sizes[:-1]) < 20 <= sum(sizes) for sizes in heaps.extracted)
    assert {1, 4, 20} <= set(map(len, heaps.extracted))


@pytest.mark.parametrize(
    ("told", "words"),
    [
        (lambda merged: merged.gain, "there were 4, and there are 5"),
        (lambda merged: merged._replace(made=[4, 77]), "parts changed"),
        (lambda merged: merged._replace(removed=[77]), "removed part 77, which its subproblem lacked"),
        (lambda merged: merged._replace(gain=0), "without a gain"),
        (lambda merged: None, "merge returned None"),
    ],
)
def test_a_merge_that_misreports_its_parts_is_named(told, words):
    class Careless(Heaps):
        def merge(self, parts):
            return told(super().merge(parts))

    with pytest.raises(InputError, match=words):
        driver_for(Careless(2, 2, 2, 2)).run(ShuffledPool())
