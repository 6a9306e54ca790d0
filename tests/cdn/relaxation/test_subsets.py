"""One server's joint schedule, with its knapsack for bandwidth, against trying every schedule."""

from itertools import product

import numpy as np
import pytest

from popray.cdn.relaxation.lagrangian import Lagrangian
from popray.cdn.relaxation.requests import _NEED, _SLOT, LINK, RequestBatch, join_batches
from popray.cdn.relaxation.servers import RelaxedServers
from popray.cdn.relaxation.subsets import has_few_subsets

CONTENTS, PERIODS, OFFERS = 4, 3, 30


def random_server(generator, bandwidth):
    period = np.arange(PERIODS)
    first, last = generator.choice([0, 0, 1], CONTENTS), generator.choice([1, 2, 2], CONTENTS)
    alive = (first[:, None] <= period) & (period <= last[:, None])
    allowed = alive & (generator.random(alive.shape) < 0.85)
    required, size = allowed & (generator.random(alive.shape) < 0.15), generator.uniform(1, 5, CONTENTS)
    return RelaxedServers(
        size=size,
        first=first.astype(np.int32),
        last=last.astype(np.int32),
        needed=np.zeros(alive.shape, np.int32),
        most=np.zeros(alive.shape, np.int32) + 99,
        required=required[:, :, None].copy(),
        allowed=allowed[:, :, None].copy(),
        space=np.maximum(generator.uniform(3, 12, PERIODS), size @ required + 1e-6)[:, None].copy(),
        copy_rate=generator.uniform(0, 5, (PERIODS, 1)),
        holding_rate=generator.uniform(0, 1, 1),
        bandwidth=generator.uniform(0, bandwidth, (PERIODS, 1)),
    )


def random_requests(generator):
    """Each has one slot, linked to the server at no cost, and pays nothing to go unserved."""
    needs, slots, number = np.zeros(OFFERS, _NEED), np.zeros(OFFERS, _SLOT), np.arange(OFFERS)
    needs["first_slot"] = needs["last_due"] = slots["first_link"] = number
    needs["volume"] = slots["amount"] = generator.uniform(0.5, 3, OFFERS)
    slots["links"], slots["period"] = 1, generator.integers(PERIODS, size=OFFERS)
    slots["content"] = np.sort(generator.integers(CONTENTS, size=OFFERS))
    return join_batches([RequestBatch(needs, slots, np.zeros(OFFERS, LINK), number)], CONTENTS)


def earnings_of_every_schedule(server, slots, margin):
    """[subset in period 0, in period 1, in period 2], where content 0 is a subset's top bit."""
    subsets, total = np.array(list(product([False, True], repeat=CONTENTS))), None
    for t in range(PERIODS):
        gain = np.full(len(subsets), -np.inf)
        for number, held in enumerate(subsets):
            obeys = (server.required[:, t, 0] <= held).all() and (held <= server.allowed[:, t, 0]).all()
            if obeys and server.size @ held <= server.space[t, 0]:
                amount = slots["amount"] * held[slots["content"]] * (slots["period"] == t)
                # The dual of the knapsack: its optimal price is 0 or one of the margins.
                price = np.append(margin, 0)
                sold = price * server.bandwidth[t, 0] + np.maximum(0, margin - price[:, None]) @ amount
                gain[number] = sold.min() - server.holding_rate[0] * (server.size @ held)
        copied = (subsets[None] & ~subsets[:, None]) @ (server.size * (server.first < t))
        total = gain if t == 0 else total[..., None] + gain - server.copy_rate[t, 0] * copied
    return total


@pytest.mark.parametrize("bandwidth", [1000, 12, 3], ids=["ample", "tight", "overloaded"])
@pytest.mark.parametrize("seed", range(20))
def test_a_server_finds_the_best_of_all_schedules_and_sends_only_what_fits(seed, bandwidth):
    generator = np.random.default_rng(seed)
    server, requests = random_server(generator, bandwidth), random_requests(generator)
    lagrangian, slots = Lagrangian(requests, server), requests.slots
    prices, subgradient = map(lagrangian.by_rule, np.zeros((2, len(lagrangian.ranges))))
    prices.slots[:] = generator.integers(1, 8, OFFERS)  # with ties
    earned = -lagrangian.evaluate(prices, subgradient)

    every, held = earnings_of_every_schedule(server, slots, prices.slots), lagrangian.schedules.held[:, :, 0]
    assert earned == pytest.approx(every.max(), rel=1e-7, abs=1e-6)
    assert every[tuple(2 ** np.arange(CONTENTS)[::-1] @ held)] == pytest.approx(every.max())
    offered = np.bincount(slots["period"], slots["amount"] * held[slots["content"], slots["period"]], PERIODS)
    sent = np.bincount(slots["period"], -subgradient.slots, PERIODS)
    assert sent == pytest.approx(np.minimum(offered, server.bandwidth[:, 0]))


def test_a_disk_is_exact_only_if_at_most_2048_subsets_fit():
    size, space = np.random.default_rng(0).uniform(1, 5, 13), np.linspace(0, 45, 200)
    totals = np.array(list(product([0, 1], repeat=len(size)))) @ size
    expected = (totals <= space[:, None]).sum(axis=1) <= 2048
    assert 0 < expected.mean() < 1
    assert (has_few_subsets(size, space) == expected).all()
    assert not has_few_subsets(np.ones(63), np.ones(1)).any()  # a subset is the bits of an integer
