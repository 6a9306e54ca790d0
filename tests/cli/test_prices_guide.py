"""docs/prices.md, followed with shorter searches and fewer values."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import popray
from tests.cli.test_docs import ROOT, blocks

SHORTER = {
    "solve": " --workers 1 --max-subproblems 1",
    "tradeoff": " --workers 1 --max-subproblems 1 --values 0.00001,0.001",
}


def row_in_guide(label):
    page = (ROOT / "docs/prices.md").read_text(encoding="utf-8")
    cells = re.search(rf"^\| {re.escape(label)} \|(.*)\|$", page, re.M)[1]
    return [float(cell.replace(",", "")) for cell in cells.split("|")]


def test_the_guide_runs_and_gives_its_figures(cli):
    shutil.copytree(ROOT / "instances/cloud-12", "instances/cloud-12")
    for line in "".join(blocks("docs/prices.md", "sh")).splitlines():
        if line.startswith("popray "):
            ran = cli(line.removeprefix("popray ").replace(" --bound", "") + SHORTER.get(line.split()[1], ""))
            assert ran.status == 0, f"{line}\n{ran.err}"
        else:
            subprocess.run(line, shell=True, check=True)

    costs = [json.loads(Path(run, "summary.json").read_text())["cost"] for run in ("week", "drained-week")]
    assert costs == pytest.approx(row_in_guide("cost"), rel=1e-3)
    curve = cli(f"tradeoff instances/cloud-12 --out curve --json{SHORTER['tradeoff']}").json
    bills = [row_in_guide(value)[0] for value in ("0.00001", "0.001")]
    assert [point["bill"] for point in curve["points"]] == pytest.approx(bills, rel=0.01)
    routing = popray.export("drained", "drained-week").routing.to_pylist()
    assert {row["period"] for row in routing if row["server"] == "dublin"} == {1, 2, 5, 6, 7}
