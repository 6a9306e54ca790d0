import pyarrow as pa
import pytest

import popray
from popray.cdn.solution.master import placement_of
from tests.cdn.cases import medium_instance, small_instance, wide_instance
from tests.cdn.masters import random_placement
from tests.cdn.oracle import best_routing
from tests.io.worked import write_worked

CASES = [
    *((small_instance, seed) for seed in range(16)),
    *((medium_instance, seed) for seed in range(12)),
    *((wide_instance, seed) for seed in (0, 1)),
]
WORKED = [("film", "lisbon", 1, 1), ("film", "rio", 0, 3), ("patch", "lisbon", 2, 3), ("patch", "rio", 1, 3)]


def rows(table):
    return sorted(tuple(row.values()) for row in table.to_pylist())


def route_worked(tmp_path, *edits):
    folder = write_worked(tmp_path, *edits)
    routed = popray.route(folder, folder / "plan")
    assert popray.check(folder, routed.plan).valid
    return routed


@pytest.mark.parametrize(("make", "seed"), CASES)
@pytest.mark.parametrize("replicas", [0.5, 12])
def test_routing_costs_what_the_linear_programme_does(make, seed, replicas):
    instance = make(seed)
    held = random_placement(instance, seed, replicas / len(instance.servers))
    routed = popray.route(instance, popray.Plan(pa.table(placement_of(held)._asdict()), pa.table({})))
    assert routed.notes == []
    cost = routed.terms["delivery"] + routed.terms["backlog"]
    assert cost == pytest.approx(best_routing(instance, held), rel=1e-7)


def test_a_valid_placement_is_kept_and_routed_better(tmp_path):
    routed = route_worked(tmp_path)
    assert (rows(routed.placement), routed.notes) == (WORKED, [])
    # As in the worked example, but the half of b that lisbon cannot send in period 2 comes from rio.
    assert routed.cost == pytest.approx(622.5 + 15 + 2 * 100 * 0.5 + 450)


def test_contents_that_the_instance_lacks_are_ignored(tmp_path):
    routed = route_worked(tmp_path, ("plan/placement.csv", "film,rio", "gone,lisbon,0,3\nfilm,rio"))
    assert rows(routed.placement) == WORKED
    assert routed.notes == ['Ignored 1 content ("gone") that the instance lacks.']


def test_a_new_content_stays_at_its_origin(tmp_path):
    routed = route_worked(tmp_path, ("contents.csv", "patch,", "news,10,rio,2\npatch,"))
    assert rows(routed.placement) == sorted([*WORKED, ("news", "rio", 2, 3)])
    assert routed.notes == ['Kept at their origin 1 content ("news") that the placement lacks.']


def test_a_new_content_takes_the_room_of_a_spare_replica(tmp_path):
    routed = route_worked(tmp_path, ("contents.csv", "patch,", "news,200,lisbon,2\npatch,"))
    assert ("news", "lisbon", 2, 3) in rows(routed.placement)
    assert routed.notes[-1] == 'Dropped replicas of 1 content ("patch"), which did not fit the disks.'


def test_replicas_that_a_smaller_disk_cannot_take_are_dropped(tmp_path):
    routed = route_worked(tmp_path, ("servers.csv", "lisbon,300", "lisbon,200"))
    assert rows(routed.placement) == WORKED[1:]
    assert routed.notes == ['Dropped replicas of 1 content ("film"), which did not fit the disks.']


def test_a_shorter_horizon_cuts_the_placement(tmp_path):
    routed = route_worked(tmp_path, ("instance.toml", "periods = 4", "periods = 3"))
    assert rows(routed.placement) == [(*row[:3], min(row[3], 2)) for row in WORKED]
    assert routed.notes == ["Ignored what the placement holds after period 2, the instance's last."]


def test_a_longer_horizon_keeps_every_content_alive(tmp_path):
    routed = route_worked(tmp_path, ("instance.toml", "periods = 4", "periods = 6"))
    assert routed.terms["replication"] == 450
    assert [note[:27] for note in routed.notes] == ["Added replicas of 2 content"]


def test_replicas_outside_a_life_are_dropped(tmp_path):
    routed = route_worked(tmp_path, ("plan/placement.csv", "patch,rio,1", "patch,rio,0"))
    assert rows(routed.placement) == WORKED
    assert ["outside their life" in note for note in routed.notes] == [True]
