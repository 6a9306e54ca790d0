import pytest

from popray.cdn.checker.violation_log import MAX_LISTED
from popray.library.check import check
from tests.io.worked import write_worked

PLACEMENT, DELIVERIES = "plan/placement.csv", "plan/deliveries.csv"
PATCH_KEPT = "content,size_mb,origin,first_period,keep_origin\nfilm,300,rio,0,true\npatch,150,rio,1,\n"
WITH_SPARE_DISK = "server,disk_mb,bandwidth_mbps,spare_mb\nrio,1000,80,0\nlisbon,300,20,1\nporto,0,0,0\n"

# (edits to the worked example, rule, content, server, request, period)
BREAKS = [
    ([(PLACEMENT, "film,rio,0,3", "film,rio,0,2")], "life", "film", None, None, 3),
    ([(PLACEMENT, "patch,rio,1", "patch,rio,0")], "life", "patch", "rio", None, 0),
    ([(PLACEMENT, "film,lisbon,1", "film,lisbon,0")], "start", "film", "lisbon", None, 0),
    ([("replicas.csv", None, "content,server\nfilm,lisbon\n")], "start", "film", "lisbon", None, 0),
    (
        [("contents.csv", None, PATCH_KEPT), (PLACEMENT, "film,rio,0,3", "film,rio,0,0\nfilm,rio,2,3")],
        *("origin", "film", "rio", None, 1),
    ),
    ([(PLACEMENT, "film,lisbon,1,1", "film,lisbon,1,2")], "disk", None, "lisbon", None, 2),
    ([("servers.csv", None, WITH_SPARE_DISK)], "disk", None, "lisbon", None, 1),
    ([(PLACEMENT, "film,lisbon,1,1\n", "")], "holder", "film", "lisbon", "a", 1),
    ([(DELIVERIES, "b,rio,3", "b,rio,1")], "window", None, "rio", "b", 1),
    ([(DELIVERIES, "b,rio,3,0.25", "b,rio,3,-1e-12")], "window", None, "rio", "b", 3),
    ([(DELIVERIES, "a,lisbon,1,0.5", "a,rio,0,0.000002")], "pace", None, None, "a", 0),
    ([(DELIVERIES, "b,rio,3,0.25", "b,rio,3,0.250002")], "total", None, None, "b", None),
    ([(DELIVERIES, "2,0.5\nb,lisbon,3,0.25", "2,0.500001")], "bandwidth", None, "lisbon", None, 2),
]


@pytest.mark.parametrize("case", BREAKS, ids=[case[1] for case in BREAKS])
def test_a_broken_rule_is_named_with_where_it_breaks(tmp_path, case):
    edits, rule, *where = case
    result = check(write_worked(tmp_path, *edits), tmp_path / "plan")
    assert not result.valid
    assert result.violation_counts == {rule: 1}
    (found,) = result.violations
    assert [found.rule, found.content, found.server, found.request, found.period] == [rule, *where]
    assert all(str(part) in found.message for part in where if part is not None)


@pytest.mark.parametrize(
    "edit",
    [
        (PLACEMENT, "film,lisbon,1,1", "film,lisbon,1,1\nfilm,lisbon,1,1\nfilm,rio,1,2"),
        (DELIVERIES, "a,rio,0,0.5", "a,rio,0,0.25\na,rio,0,0.25"),
        (DELIVERIES, "a,rio,0,0.5", "a,rio,0,0.5\nb,porto,0,0"),
        (DELIVERIES, "a,rio,0,0.5", "a,rio,0,0.5000009"),
        ("servers.csv", "lisbon,300,20", "lisbon,299.9998,19.99999"),
    ],
)
def test_overlaps_repeats_zeros_and_the_tolerance_break_nothing(tmp_path, edit):
    result = check(write_worked(tmp_path, edit), tmp_path / "plan")
    assert result.valid
    assert result.cost == pytest.approx(1337.5, rel=1e-6)


def test_all_violations_are_counted_but_only_some_are_listed(tmp_path):
    write_worked(tmp_path, ("instance.toml", "periods = 4", "periods = 54"))
    result = check(tmp_path, tmp_path / "plan")
    assert result.violation_counts == {"life": 2 * 50}
    assert len(result.violations) == MAX_LISTED
