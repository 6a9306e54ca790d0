"""Small files in the forms that users have, each with its right answer in tests/data/inputs/*/cases.json."""

import json
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest

import popray
from popray.common.geography import km_between, unit_vectors

INPUTS = Path(__file__).parents[1] / "data/inputs"
CASES = [
    pytest.param(listed.parent, case, id=case["name"])
    for listed in sorted(INPUTS.glob("*/cases.json"))
    for case in json.loads(listed.read_text(encoding="utf-8"))
]


def check_instance(instance, expect):
    servers, requests = instance.servers.name.to_pylist(), instance.requests
    sites = np.unique(requests.site)
    found = {
        "servers": len(servers),
        "contents": len(instance.contents),
        "requests": requests.count.sum(),
        "megabytes": instance.contents.size_mb.sum(),
        "volume_mb": requests.count @ instance.contents.size_mb[requests.content],
        "sites": len(sites),
    }
    for key in found.keys() & expect.keys():
        tolerance = 0.01 if key in ("megabytes", "volume_mb") else 1e-6  # headers count as bytes
        assert found[key] == pytest.approx(expect[key], rel=tolerance), key
    if "site_names" in expect:
        assert sorted(servers[site].lower() for site in sites) == sorted(map(str.lower, expect["site_names"]))
    if "paths" in expect:
        names = instance.contents.name.to_pylist()
        assert sorted("/" + unquote(name).partition("/")[2] for name in names) == expect["paths"]
    for server, column, value in expect.get("server_cells", ()):
        assert getattr(instance.servers, column)[servers.index(server)] == pytest.approx(value)
    for site, *place, km in (*expect.get("near", ()), *expect.get("near_or_unplaced", ())):
        rows = [servers.index(site)] if site in servers else sites
        points = unit_vectors(instance.servers.latitude[rows], instance.servers.longitude[rows])
        assert km_between(points, unit_vectors(*np.array([place]).T)).min() <= km
    if "located" in expect:
        assert np.isfinite(instance.servers.latitude[sites]).all()
    if "span_seconds" in expect:
        assert (
            expect["span_seconds"][0]
            <= instance.periods * instance.period_seconds
            <= expect["span_seconds"][1]
        )
    for source, target, ms in expect.get("rtt", ()):
        assert round_trips(instance, source)[target] == pytest.approx(ms, rel=0.01)
    for source, times in expect.get("rtts_from", ()):
        assert sorted(round_trips(instance, source).values()) == times


def round_trips(instance, source):
    """As listed, or else as listed for the way back."""
    names, rows = instance.servers.name.to_pylist(), instance.latency
    listed = [
        (names[a], names[b], ms)
        for a, b, ms in zip(rows.source, rows.target, rows.rtt_ms, strict=True)
        if a != b
    ]
    return {a: ms for a, b, ms in listed if b == source} | {b: ms for a, b, ms in listed if a == source}


@pytest.mark.parametrize(("folder", "case"), CASES)
def test_a_case_gets_its_answer_or_a_refusal_that_names_the_cause(cli, tmp_path, monkeypatch, folder, case):
    monkeypatch.chdir(folder)
    out = [] if case["args"][0] == "check" else ["--out", tmp_path / "out"]
    ran = cli("", *case["args"], "--json", *out)
    if ran.status == 2:
        assert any(word.lower() in ran.err.lower() for word in case.get("or_refused_naming", ())), ran.err
    elif "next_requests" in case["expect"]:
        low, high = case["expect"]["next_requests"]
        assert low <= ran.json["forecast"]["requests"][0] <= high
    elif "cost" in case["expect"]:
        assert (ran.status, ran.json["cost"]) == (0, pytest.approx(case["expect"]["cost"]))
    else:
        check_instance(popray.read_instance(tmp_path / "out"), case["expect"])
