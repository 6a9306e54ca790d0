import pytest

from popray.errors import InputError
from popray.io.instance.files import read_instance
from popray.io.plans import number_placement, number_plan, read_plan, write_plan
from tests.io.worked import write_worked


def test_names_become_row_numbers(tmp_path):
    instance = read_instance(write_worked(tmp_path))
    for plan in (tmp_path / "plan", read_plan(tmp_path / "plan")):
        held, sent = number_plan(instance, plan)
        assert [column.tolist() for column in held] == [
            [0, 0, 1, 1],
            [0, 1, 0, 1],
            [0, 1, 1, 2],
            [3, 1, 3, 3],
        ]
        assert sent.request.tolist() == [0, 0, 1, 1, 1]


def test_fractions_are_written_in_full_and_the_other_format_is_replaced(tmp_path):
    folder = write_worked(tmp_path, ("plan/deliveries.csv", "0.5", repr(0.1 + 0.2))) / "plan"
    plan = read_plan(folder)
    for format in ("parquet", "csv"):
        write_plan(plan, folder, format)
        again = read_plan(folder)
        assert again.deliveries["fraction"][0].as_py() == 0.1 + 0.2
        assert (again.placement, again.deliveries) == (plan.placement, plan.deliveries)
        assert {path.suffix for path in folder.iterdir()} == {f".{format}"}


def test_a_placement_is_read_without_deliveries(tmp_path):
    folder = write_worked(tmp_path, ("plan/deliveries.csv", None, None)) / "plan"
    placement, _ = number_placement(instance := read_instance(tmp_path), folder)
    assert instance.servers.name.take(placement.server).to_pylist() == ["rio", "lisbon", "rio", "lisbon"]


def test_an_unknown_format_is_refused_before_anything_is_made(tmp_path):
    with pytest.raises(InputError, match="xlsx"):
        write_plan(read_plan(write_worked(tmp_path) / "plan"), tmp_path / "out", "xlsx")
    assert not (tmp_path / "out").exists()
