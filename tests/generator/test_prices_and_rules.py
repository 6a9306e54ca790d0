from itertools import product

import numpy as np
import pytest

import popray
from popray.cdn.initial.packing import pack
from popray.cdn.model.fingerprint import fingerprint
from popray.generator import generate
from popray.generator.settings import FAMILIES

# From before the generator had prices or rules.
RELEASED = {
    "disk": "ed0f5b1dbc9902cb972d7aa76e6ef2eade6025fdd2c3b7b520fc8494a63e01a5",
    "catalogue": "eeff3b950d16952bb9f392e4859f8cd6e2ebb7394097c49d12abb59820ae99bd",
}


@pytest.mark.parametrize("family", RELEASED)
def test_the_default_instance_is_the_released_one(family):
    assert fingerprint(generate(5, family=family, seed=2, requests_per_server=20)) == RELEASED[family]


def test_prices_and_rules_change_neither_each_other_nor_the_rest():
    plain, priced, ruled, both = (
        generate(20, rules=r, prices=p) for r, p in product([False, True], repeat=2)
    )
    assert (len(priced.rules), ruled.servers.egress_per_gb.any()) == (0, False)
    assert np.array_equal(both.servers.egress_per_gb, priced.servers.egress_per_gb)
    assert np.array_equal(both.rules.server, ruled.rules.server)
    assert np.array_equal(both.requests.site, plain.requests.site)
    assert np.array_equal(both.servers.disk_mb, plain.servers.disk_mb)
    assert set(both.rules.is_pin) == {True, False}
    assert (both.contents.min_replicas == 2).any()
    assert (both.calendar.bandwidth_mbps == 0).any()


@pytest.mark.filterwarnings("ignore:.*(demand is far above|fits no disk|asks for nothing)")
@pytest.mark.filterwarnings("error:.*has no effect")
@pytest.mark.parametrize("family", FAMILIES)
def test_every_size_is_valid_input_and_has_a_placement(family, tmp_path):
    for seed, (servers, contents, periods) in enumerate(product([1, 2, 5, 30], [1, 3, 40], [1, 2, 7])):
        sizes = {"contents": contents, "periods": periods, "requests_per_server": seed % 4 * 5}
        instance = generate(servers, seed=seed, family=family, prices=True, rules=True, **sizes)
        popray.write_instance(instance, tmp_path, "parquet")
        assert fingerprint(popray.read_instance(tmp_path)) == fingerprint(instance)
        assert (pack(instance).sum(axis=2).max(axis=1) >= 1).all()


@pytest.mark.parametrize(
    "options", [{}, {"family": "catalogue", "contents": 100, "requests_per_server": 800}]
)
def test_prices_matter_beside_delay(options):
    solved = popray.solve(generate(12, prices=True, rules=True, **options), workers=1, max_subproblems=0)
    for term in "storage", "egress":
        assert 0.02 < solved.terms[term] / solved.terms["delivery"] < 3
    assert solved.terms["backlog"] < 0.1 * solved.cost


def test_a_switch_must_be_true_or_false():
    with pytest.raises(popray.InputError, match=r"prices \(--prices\) is 'no'"):
        generate(3, prices="no")
