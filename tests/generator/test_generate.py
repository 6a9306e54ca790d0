from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from popray.cdn.checker import check_plan
from popray.cdn.initial.packing import pack
from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.plan import Deliveries, NumberedPlan, Placement
from popray.cdn.solution.master import placement_of
from popray.errors import InputError
from popray.generator import generate
from popray.generator.settings import FAMILIES, GEOGRAPHIES, TOPOLOGIES
from popray.io.instance.files import read_instance, write_instance


def stays_at_origin(instance):
    contents, none = instance.contents, np.empty(0, np.int32)
    numbers = np.arange(len(contents), dtype=np.int32)
    held = Placement(numbers, contents.origin, contents.first_period, contents.last_period)
    return NumberedPlan(held, Deliveries(none, none, none, np.empty(0)))


def files(instance, folder):
    write_instance(instance, folder)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_size_has_a_valid_plan(family):
    for seed, (servers, contents, periods) in enumerate(product([1, 2, 15], [1, 40], [1, 2, 5, 12])):
        instance = generate(
            servers,
            seed=seed,
            family=family,
            contents=contents,
            periods=periods,
            requests_per_server=seed % 5,
        )
        assert (len(instance.servers), len(instance.contents), instance.periods) == (
            servers,
            contents,
            periods,
        )
        assert check_plan(instance, stays_at_origin(instance)).valid


@pytest.mark.parametrize(("topology", "geography"), list(product(TOPOLOGIES, GEOGRAPHIES)))
def test_every_topology_is_sparse_and_accepted_as_connected(topology, geography):
    for servers in (1, 2, 3, 4, 5, 300):
        latency = generate(servers, topology=topology, geography=geography, latency="static").latency
        assert servers - 1 <= len(latency.rtt_ms) <= (servers - 1 if topology == "tree" else 4 * servers)
        assert (latency.period == -1).all()


def test_round_trips_vary_by_period_or_come_from_coordinates():
    assert len(np.unique(generate(30).latency.period)) > 15
    assert generate(30, latency="coordinates").latency is None


def test_the_seed_decides_the_instance(tmp_path):
    first, again, other = (files(generate(10, seed=seed), tmp_path) for seed in (1, 1, 2))
    assert first == again
    assert first["requests.csv"] != other["requests.csv"]


def test_lifetimes_vary_and_popularity_is_skewed_and_regional():
    instance = generate(50, requests_per_server=1000)
    contents, requests = instance.contents, instance.requests
    assert (contents.first_period > 0).any()
    assert (contents.last_period < instance.periods - 1).any()
    popularity = np.bincount(requests.content)
    assert popularity.max() > 4 * popularity.min()
    share = np.bincount(requests.site, requests.content == 0) / np.bincount(requests.site)
    assert share.std() > 0.04  # sampling alone would give about 0.014


def test_a_flash_crowd_wants_one_new_content():
    calm, flash = (generate(50, family=family) for family in ("disk", "flash"))
    assert flash.contents.first_period[2] > 0
    peaks = [np.bincount(i.requests.period[i.requests.content == 2]).max() for i in (calm, flash)]
    assert peaks[1] > 2 * peaks[0]


@pytest.mark.parametrize("name", ["roomy-30", "disk-100", "tight-100", "flash-100", "catalogue-40"])
def test_a_family_resembles_the_reference_instance_of_its_name(reference, name):
    def figures(instance):
        size = instance.contents.size_mb
        demand = np.sum(instance.requests.count * size[instance.requests.content]) / instance.period_seconds
        return [
            len(instance.requests),
            instance.servers.disk_mb.sum() / size.sum(),
            instance.servers.bandwidth_mbps.sum() / demand,
        ]

    family, servers = name.split("-")
    expected = figures(read_instance(reference / name))
    assert figures(generate(int(servers), family=family)) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    "wrong", [{"servers": 0}, {"seed": -1}, {"family": "big"}, {"periods": 2.5}, {"topology": "ring"}]
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        generate(**{"servers": 5} | wrong)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("region", ["all", "east", "west"])
def test_a_bandwidth_factor_scales_its_region_and_changes_nothing_else(family, region):
    given = {"seed": 3, "family": family, "contents": 6, "requests_per_server": 20}
    usual, outage = (
        generate(10, **given),
        generate(10, **given, bandwidth_factor=0.3, bandwidth_region=region),
    )
    west_to_east = np.argsort(usual.servers.longitude)
    factors = {"all": [0.3] * 10, "east": [1] * 5 + [0.3] * 5, "west": [0.3] * 5 + [1] * 5}[region]
    ratio = outage.servers.bandwidth_mbps / usual.servers.bandwidth_mbps
    assert ratio[west_to_east] == pytest.approx(factors)
    restored = replace(outage.servers, bandwidth_mbps=usual.servers.bandwidth_mbps)
    assert fingerprint(replace(outage, servers=restored)) == fingerprint(usual)


# Made by commit 90d80fd, which had no bandwidth_factor.
EARLIER_FINGERPRINTS = {
    "roomy": "652b50473dd232ba7a2faf0de8a4856f6d189b3256e846afd48ef365362af258",
    "disk": "dae0b9455087b9eb2fa6192869b6399fcbb804b6de157c438ef17b7912afde9d",
    "tight": "43b9f419d8d06c8c41e360d18d6da93c1d1b4ada9b15fea18914929663c4afdf",
    "flash": "ff471229a03225761156d56008ca69a018f788287144e53eddc2eb8a55ea3eaa",
    "catalogue": "ad17d1fe048103887e6f05e76abaaa7b4a8f04501afaccfb56ec5d1e4a8cc6ac",
}


@pytest.mark.parametrize("family", EARLIER_FINGERPRINTS)
def test_the_defaults_give_the_instance_that_they_always_did(family):
    instance = generate(10, seed=3, family=family, contents=6, requests_per_server=20)
    assert fingerprint(instance) == EARLIER_FINGERPRINTS[family]


@pytest.mark.parametrize("factor", [0, -0.3, 1e-7, 1e7, np.inf, np.nan, "0.3", None])
def test_a_bandwidth_factor_must_be_a_number_in_range(factor):
    with pytest.raises(InputError, match=r"bandwidth_factor .* Make it a finite number from"):
        generate(5, bandwidth_factor=factor)


def test_an_unknown_bandwidth_region_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"bandwidth_region.*east"):
        generate(5, bandwidth_region="north")


def test_the_shipped_instances_have_valid_plans(pytestconfig):
    folders = [path.parent for path in (pytestconfig.rootpath / "instances").glob("*/instance.toml")]
    assert "disk-20" in [folder.name for folder in folders]
    for instance in map(read_instance, folders):
        assert check_plan(
            instance, stays_at_origin(instance)._replace(placement=placement_of(pack(instance)))
        ).valid
