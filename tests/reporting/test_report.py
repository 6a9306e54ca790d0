import html
import json
import re
import shutil
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

import popray
from popray import plots


def rows_of(path):
    rows = re.findall(r"<tr>(.*?)</tr>|<div>(<dt>.*?</dd>)", path.read_text(encoding="utf-8"))
    cells = ([html.unescape(c) for c in re.findall(r">([^<]*)</(?:td|dt|dd)>", a + b)] for a, b in rows)
    return {row[0].strip(): row[1:] for row in cells if row}


@pytest.fixture
def copy(folder, tmp_path, monkeypatch):
    """A run and its instance that have moved together, with nothing at their old place."""
    monkeypatch.chdir(tmp_path)
    for name in ("city", "plan"):
        shutil.copytree(folder / name, name)
    summary = tmp_path / "plan/summary.json"
    summary.write_text(summary.read_text().replace(str(folder), "/gone"))
    return tmp_path


def test_the_numbers_are_the_checkers_and_the_traces(folder, page):
    rows, checked = rows_of(page), popray.check(folder / "city", folder / "plan")
    assert checked.cost == pytest.approx(2330)
    assert rows["this plan"] == ["2,330.00", "2,300.00", "0.00", "30.00"]
    assert rows["LRU caches"][0] == f"{popray.solve(folder / 'city', method='lru').cost:,.2f}"
    assert rows["over their delay limit"] == ["40.00%"]
    assert (rows["mean delay"], rows["median"], rows["95th percentile"]) == (
        ["40.0 ms"],
        ["0.0 ms"],
        ["100.0 ms"],
    )
    assert rows["copied, in 1 copy"] == ["0.03 GB"]
    trace = pq.read_table(folder / "plan/trace.parquet")
    assert rows["first plan"][0] == f"{trace['cost'][0].as_py():,.2f}"
    assert rows["no gain"] == [str(trace["event"].to_pylist().count("none"))]


@pytest.mark.parametrize(
    ("bound", "shown"),
    [(1234.569, "1,234.56"), (99_999.999, "99,999.99"), (123_456.78, "123,456"), (1.23499e15, "1.234e+15")],
)
def test_a_lower_bound_of_any_size_is_rounded_down(copy, bound, shown):
    summary = copy / "plan/summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"bound": bound}))
    assert rows_of(popray.report("plan")[0])["lower bound"][0] == shown


def test_the_page_tells_no_path(folder, page):
    assert str(folder) not in page.read_text(encoding="utf-8")


def test_an_instance_that_moved_with_its_run_is_found(copy):
    assert plots.Run("plan").instance.source == str(copy / "city")


def test_an_instance_that_is_gone_is_named_with_the_remedy(copy):
    (copy / "city").rename("elsewhere")
    with pytest.raises(popray.InputError, match=r"/gone/city.*not there now.*--instance"):
        popray.report("plan")
    assert plots.Run("plan", "elsewhere").trace is not None


@pytest.mark.parametrize("has_fingerprint", [True, False])
def test_a_changed_instance_is_noticed(copy, has_fingerprint):
    summary = json.loads((copy / "plan/summary.json").read_text()) | {"instance": "city"}
    if not has_fingerprint:
        del summary["fingerprint"]
    (copy / "plan/summary.json").write_text(json.dumps(summary))
    (copy / "city/instance.toml").write_text("periods = 3\n[costs]\nmiss = 5\n")
    with pytest.raises(popray.InputError, match="has changed"):
        popray.report("plan")
    with pytest.warns(popray.PoprayWarning, match="another instance"):
        assert plots.Run("plan", "city").trace is None


def test_only_a_report_is_replaced_and_a_new_run_removes_it(copy):
    (copy / "mine.html").write_text("my own")
    with pytest.raises(popray.InputError, match="popray did not write it"):
        popray.report("plan", "mine.html")
    assert (copy / "mine.html").read_text() == "my own"
    written = popray.report("plan")[0]
    popray.write_result(popray.solve("city", workers=1), "plan", force=True)
    assert not written.exists()


@pytest.mark.parametrize(("format", "magic"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_figures_are_saved_and_known_again(study, tmp_path, format, magic):
    from popray.io.folders.report_files import is_report

    _, *figures = popray.report(study, tmp_path / "page.html", figures=tmp_path, format=format)
    assert len(figures) == 4
    assert all(path.read_bytes().startswith(magic) and is_report(path) for path in figures)


def test_without_matplotlib_the_command_says_what_to_install(folder):
    hide = "import sys; sys.modules['matplotlib'] = None; from popray.cli import main; sys.exit(main())"
    ran = subprocess.run(
        [sys.executable, "-c", hide, "report", folder / "plan"], capture_output=True, text=True
    )
    assert ran.returncode == 2
    assert "pip install matplotlib" in ran.stderr
    assert "Traceback" not in ran.stderr
