import csv
import json
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, strategies as st

import popray
from popray.cdn.model.instance import Latency
from popray.cdn.model.plan import Deliveries, NumberedPlan, Placement
from tests.importers.networks.helpers import haversine_ms, trips
from tests.io.worked import write_worked


def rows(table):
    return [tuple(row.values()) for row in table.to_pylist()]


def test_the_worked_example(tmp_path):
    exported = popray.export(write_worked(tmp_path), tmp_path / "plan")
    assert rows(exported.schedule) == [
        (0, "start", "film", None, "rio"),
        (0, "copy", "film", "rio", "lisbon"),
        (1, "start", "patch", None, "rio"),
        (1, "copy", "patch", "rio", "lisbon"),
        (1, "delete", "film", "lisbon", None),
    ]
    assert rows(exported.routing) == [
        (0, "porto", "film", "rio", 1),
        (1, "porto", "film", "lisbon", 1),
        (2, "lisbon", "patch", "lisbon", 1),
        (3, "lisbon", "patch", "rio", 0.5),
        (3, "lisbon", "patch", "lisbon", 0.5),
    ]


def test_shares_weigh_requests_by_count_and_listed_replicas_start(tmp_path):
    instance = popray.make_instance(
        periods=2,
        servers={"server": ["a", "b"], "disk_mb": [9, 9], "bandwidth_mbps": [9, 9]},
        contents={"content": ["x"], "size_mb": [1], "origin": ["a"], "last_period": [0]},
        requests={
            "content": ["x"] * 3,
            "site": ["a", "a", "b"],
            "period": [0] * 3,
            "max_rate_mbps": [9] * 3,
            "count": [3, 1, 0],
        },
        latency={"source": ["a"], "target": ["b"], "rtt_ms": [1]},
        replicas={"content": ["x"], "server": ["b"]},
    )
    plan = NumberedPlan(
        Placement([0, 0], [0, 1], [0, 0], [0, 0]),
        Deliveries([0, 0, 1, 2, 1], [0, 0, 1, 1, 0], [0] * 5, [0.5, 0.5, 1, 1, 0]),
    )
    exported = popray.export(instance, plan.named(instance))
    assert rows(exported.routing) == [(0, "a", "x", "a", 0.75), (0, "a", "x", "b", 0.25)]
    assert exported.summary()["actions"] == {"start": 2, "copy": 0, "delete": 2}


def random_plan(instance, rng, density):
    """Each replica is written one period at a time and then some again, so that rows touch and overlap."""
    contents, periods = instance.contents, np.arange(instance.periods)
    free = (contents.first_period[:, None] < periods) & (periods <= contents.last_period[:, None])
    held = (rng.random((*free.shape, len(instance.servers))) < density) & free[:, :, None]
    held[:, :, 0] |= free & ~held.any(axis=2)
    held[np.arange(len(contents)), contents.first_period, contents.origin] = True
    content, period, server = (np.append(column, column[::3]) for column in np.nonzero(held))
    none = np.empty(0, np.int32)
    return held, NumberedPlan(
        Placement(content, server, period, period), Deliveries(none, none, none, none * 1.0)
    )


def round_trips(instance, period):
    servers, latency = range(len(instance.servers)), instance.latency
    if latency is None:
        places = list(zip(instance.servers.latitude, instance.servers.longitude, strict=True))
        return {(a, b): haversine_ms(places[a], places[b]) for a in servers for b in servers}
    listed = {}
    for when in (-1, period):
        now = [row[:3] for row in zip(*vars(latency).values(), strict=True) if row[3] == when]
        listed |= {(b, a): ms for a, b, ms in now} | {(a, b): ms for a, b, ms in now}
    return trips(servers, Latency(*map(np.array, zip(*listed, strict=True)), list(listed.values()), None))


@pytest.mark.parametrize(
    ("servers", "contents", "latency", "density"),
    [
        (40, 3, "varying", 0.2),
        (6, 30, "varying", 0.4),
        (25, 3, "pinged", 0.3),
        (120, 2, "coordinates", 0.5),
        (9, 9, "coordinates", 0.3),
    ],
)
def test_the_schedule_replays_to_the_placement_from_nearest_holders(servers, contents, latency, density):
    rng = np.random.default_rng(servers)
    instance = popray.generate(
        servers, contents=contents, periods=8, family="roomy", latency=latency.replace("pinged", "static")
    )
    if latency == "pinged":  # asymmetric, with holes and zeros, and far from the triangle inequality
        ends = np.nonzero((rng.random((servers, servers)) < 0.4) & ~np.eye(servers, dtype=bool))
        source, target = (end.astype(np.int32) for end in ends)
        instance = replace(
            instance, latency=Latency(source, target, rng.integers(0, 60, len(source)) * 1.0, source * 0 - 1)
        )
    instance = replace(
        instance,
        servers=replace(instance.servers, disk_mb=np.full(servers, 1e9)),
        costs=replace(instance.costs, copy_per_ms=0.5),
    )
    held, plan = random_plan(instance, rng, density)
    steps = defaultdict(list)
    for period, action, *names in rows(popray.export(instance, plan.named(instance)).schedule):
        steps[period, action].append([name and int(name[1:]) for name in names])

    now, cost = np.zeros_like(held[:, 0]), 0
    for period in range(instance.periods):
        rtt = round_trips(instance, period)
        for content, _, to in steps[period, "start"]:
            now[content, to] = True
        assert (now == held[:, period]).all()
        for content, source, to in steps[period, "copy"]:
            assert held[content, period, source] > now[content, to]
            assert rtt[to, source] == pytest.approx(
                min(rtt[to, other] for other in np.flatnonzero(held[content, period]))
            )
            cost += instance.contents.size_mb[content] * (1 + 0.5 * rtt[to, source])
            now[content, to] = True
        for content, source, _ in steps[period, "delete"]:
            assert now[content, source]
            now[content, source] = False
    assert (now == held[:, -1]).all()
    assert cost == pytest.approx(popray.check(instance, plan.named(instance)).terms["replication"])


def test_a_solved_plans_shares_are_its_deliveries():
    instance = popray.generate(8, family="tight", periods=8)
    plan, requests = popray.solve(instance, method="hnh").plan, instance.requests
    sent, total = defaultdict(float), defaultdict(float)
    for request, server, period, fraction in rows(plan.deliveries):
        group = (period, f"s{requests.site[int(request)]}", f"c{requests.content[int(request)]}")
        sent[*group, server] += fraction
        total[group] += fraction
    shares = {row[:4]: row[4] for row in rows(popray.export(instance, plan).routing)}
    assert shares == pytest.approx({key: amount / total[key[:3]] for key, amount in sent.items() if amount})
    assert min(shares.values()) < 1


NAMES = st.tuples(
    st.sampled_from(["", "", "=", "+", "-", "@", "\t", "\r", "'=", "'", " "]), st.text(min_size=1, max_size=6)
).map("".join)


@given(
    st.lists(
        NAMES.filter(lambda name: name.strip() and "\0" not in name), min_size=3, max_size=3, unique=True
    )
)
def test_any_names_read_back_intact_and_never_run_as_formulas(tmp_path_factory, names):
    a, b, content = names
    instance = popray.make_instance(
        periods=2,
        servers={"server": [a, b], "disk_mb": [9, 9], "bandwidth_mbps": [9, 9]},
        contents={"content": [content], "size_mb": [1], "origin": [a]},
        requests={"content": [content], "site": [a], "period": [1], "max_rate_mbps": [9]},
        latency={"source": [a], "target": [b], "rtt_ms": [1]},
    )
    plan = NumberedPlan(Placement([0, 0], [0, 1], [0, 1], [0, 1]), Deliveries([0], [1], [1], [1.0]))
    exported, folder = popray.export(instance, plan.named(instance)), tmp_path_factory.mktemp("names")
    for format in ("csv", "json", "parquet"):
        exported.write(folder / format, format)
    expected = {
        "schedule": [
            (0, "start", content, None, a),
            (0, "copy", content, a, b),
            (0, "delete", content, a, None),
        ],
        "routing": [(1, a, content, b, 1)],
    }
    runs = ("=", "+", "-", "@", "\t", "\r")
    for table, wanted in expected.items():
        assert [
            tuple(row.values()) for row in json.loads((folder / f"json/{table}.json").read_bytes())
        ] == wanted
        assert rows(pq.read_table(folder / f"parquet/{table}.parquet")) == wanted
        with (folder / f"csv/{table}.csv").open(newline="", encoding="utf-8-sig") as file:
            cells = list(csv.reader(file))[1:]
        assert not [cell for row in cells for cell in row if cell.startswith(runs)]
        plain = [[cell[1:] if cell.lstrip("'").startswith(runs) else cell for cell in row] for row in cells]
        assert plain == [["" if value is None else str(value) for value in row] for row in wanted]


@pytest.mark.parametrize("count", [0, 45_000])
def test_json_of_any_length_is_one_array_with_exact_numbers(tmp_path, count):
    exported = popray.export(write_worked(tmp_path), tmp_path / "plan")
    routing = pa.table({"share": 1 / np.arange(1.0, count + 1) ** 2})
    replace(exported, routing=routing).write(tmp_path / "out", "json")
    assert json.loads((tmp_path / "out/routing.json").read_bytes()) == routing.to_pylist()
