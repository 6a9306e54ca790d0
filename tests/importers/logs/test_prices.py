from dataclasses import replace

import pytest

import popray
from popray import InputError
from popray.cdn.initial.packing import pack
from popray.cdn.model.fingerprint import fingerprint
from tests.importers.logs.sample_logs import Hit, column, trace
from tests.importers.logs.test_instance import DAY, busy

pytestmark = pytest.mark.filterwarnings("error::popray.PoprayWarning")
MONEY = {"ms_price": 1e-6, "egress_per_gb": 0.08, "storage_per_gb_month": 0.02}
LOG = trace(busy(1000))


def sites(tmp_path, text):
    (tmp_path / "sites.csv").write_text(text)
    return tmp_path / "sites.csv"


def test_every_term_is_money(load):
    imported = load(trace([Hit(bytes=2 * 10**9)] * 3), period=3600, **MONEY)
    terms = popray.solve(imported.instance, method="lru").terms
    assert terms["delivery"] == pytest.approx(3 * 20 * 1e-6)
    assert terms["egress"] == pytest.approx(6 * 0.08)
    assert terms["storage"] == pytest.approx(2 * 0.02 / 730)
    assert imported.instance.servers.copy_price.tolist() == [0.08 / 1000] * 2
    assert (imported.instance.costs.miss, imported.instance.costs.late_per_ms) == (1e-3, 1e-6)
    assert imported.assumed["copy price"].startswith("0.08 for each GB, the origin's egress price")


def test_an_import_without_prices_is_format_1(load):
    assert load(LOG).instance.format == 1


def test_a_sites_file_overrules_the_default_prices(load, tmp_path):
    text = "site,egress_per_gb,storage_per_gb_month,copy_per_gb,copy_price\nGRU,0.12,0.04,0.15,\nNRT,,,,0\n"
    servers = load(LOG, sites=sites(tmp_path, text), copy_per_gb=0.02, **MONEY).instance.servers
    assert column(servers, "egress_per_gb") == {"origin": 0.08, "FRA": 0.08, "GRU": 0.12, "NRT": 0.08}
    assert servers.storage_per_gb_month.tolist() == [0.02, 0.02, 0.04, 0.02]
    assert servers.copy_price.tolist() == pytest.approx([2e-5, 2e-5, 15e-5, 0])


def test_doubtful_prices_are_refused(load, tmp_path):
    with pytest.raises(InputError, match=r"the prices are money, but delay has none.*--ms-price"):
        load(LOG, egress_per_gb=0.08)
    with pytest.raises(InputError, match=r"a copy would cost up to 20 a GB.*per MB"):
        load(LOG, copy_price=0.02, **MONEY)
    with pytest.raises(InputError, match='egress has a price at some servers but none at "origin", "FRA"'):
        load(LOG, ms_price=1e-6, sites=sites(tmp_path, "site,egress_per_gb\nGRU,0.1\n"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ms_price": -1}, r"\(--ms-price\) is -1"),
        ({"egress_per_gb": float("nan")}, r"\(--egress-per-gb\) is nan"),
        ({"copy_price": 1, "copy_per_gb": 1}, "Keep one"),
        ({"min_replicas": 1.5}, "whole number"),
        ({"min_replicas": 5}, "the servers with a disk number 4"),
        ({"min_replicas": 2, "disk": 0.005}, "Raise --disk"),
    ],
)
def test_bad_flags_are_named(load, options, message):
    with pytest.raises(InputError, match=message):
        load(LOG, **options)


@pytest.mark.parametrize("replicas", [2, 3, 4])
def test_the_default_disks_have_room_for_the_replicas(load, replicas):
    assert (pack(load(LOG, min_replicas=replicas).instance)[:, 1:].sum(axis=2) == replicas).all()


def test_like_keeps_prices_and_gives_a_new_site_the_highest(load, tmp_path):
    monday = load(LOG, sites=sites(tmp_path, "site,egress_per_gb\nGRU,0.12\n"), min_replicas=2, **MONEY)
    log = trace([Hit(DAY, "/new", site="SYD"), Hit(DAY + 300)])
    tuesday = load(log, like=monday).instance
    assert column(tuesday.servers, "egress_per_gb") == column(monday.instance.servers, "egress_per_gb") | {
        "SYD": 0.12
    }
    assert (tuesday.costs, set(tuesday.servers.copy_price)) == (monday.instance.costs, {0.08 / 1000})
    assert (set(tuesday.requests.min_rate_mbps), set(tuesday.contents.min_replicas)) == ({1}, {2})
    dearer = load(log, like=monday, ms_price=1e-5, egress_per_gb=1).instance
    assert (dearer.costs.miss, set(dearer.servers.egress_per_gb)) == (0.01, {1})


def test_like_drops_copy_prices_that_are_not_money(load):
    tuesday = load(LOG, like=load(LOG), **MONEY)
    assert set(tuesday.instance.servers.copy_price) == {0.08 / 1000}
    assert "the earlier prices are not money" in tuesday.assumed["copy price"]


@pytest.fixture
def ruled(load, tmp_path):
    folder = tmp_path / "monday"
    popray.write_instance(load(LOG, period=60, min_replicas=2, **MONEY).instance, folder)
    (folder / "rules.csv").write_text("rule,server,content,first_period\nban,GRU,/1,\npin,FRA,/2,3\n")
    (folder / "calendar.csv").write_text("server,period,bandwidth_mbps,copy_price\nFRA,2,0,\nGRU,1,,0\n")
    return folder


def test_like_keeps_the_rules_and_the_calendar(load, ruled):
    assert fingerprint(load(LOG, like=ruled).instance) == fingerprint(popray.read_instance(ruled))
    fewer = load(trace([Hit(0, "/2")]), like=ruled)
    assert (fewer.instance.rules.is_pin.tolist(), len(fewer.instance.calendar)) == ([True], 2)
    assert fewer.assumed["rules"].startswith("1 of the earlier import's 2")


@pytest.mark.parametrize("kind", ["latency", "topology"])
def test_new_round_trips_lose_nothing_else(ruled, tmp_path, kind):
    names, file = ["origin", "FRA", "GRU", "NRT"], tmp_path / ("net.csv" if kind == "latency" else "net.gml")
    nodes = "".join(f'node [ id {n} label "{name}" ]\n' for n, name in enumerate(names))
    edges = "".join(f"edge [ source 0 target {n} rtt_ms 9 ]\n" for n in (1, 2, 3))
    table = "source,target,rtt_ms\n" + "".join(f"origin,{name},9\n" for name in names[1:])
    file.write_text(table if kind == "latency" else f"graph [\n{nodes}{edges}]\n")
    popray.write_instance(getattr(popray, f"import_{kind}")(file, demand=ruled).instance, tmp_path / "out")
    before, after = popray.read_instance(ruled), popray.read_instance(tmp_path / "out")
    assert fingerprint(after) != fingerprint(before) == fingerprint(replace(after, latency=before.latency))
