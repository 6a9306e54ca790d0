"""Small files in the forms that users have, each with its right answer in tests/data/inputs/*/cases.json."""

import json
from pathlib import Path

import numpy as np
import pytest

import popray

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
        "sites": len(sites),
    }
    for key in found.keys() & expect.keys():
        assert found[key] == pytest.approx(expect[key]), key
    if "site_names" in expect:
        assert [servers[site] for site in sites] == expect["site_names"]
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
        assert any(word in ran.err for word in case.get("or_refused_naming", ())), ran.err
    elif "cost" in case["expect"]:
        assert (ran.status, ran.json["cost"]) == (0, pytest.approx(case["expect"]["cost"]))
    else:
        check_instance(popray.read_instance(tmp_path / "out"), case["expect"])
