"""A problem of one's own from the command line: one run, an experiment, and a job."""

import json
import os
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

from tests.guide import CITIES, TOUR

MINE = """
import numpy as np
from .tours import Tour


class Mine(Tour):
    def __init__(self, file, scale=1, label=""):
        import helper

        super().__init__(helper.FACTOR * scale * np.loadtxt(file))

    def write_solution(self, path):
        path.write_text(" ".join(map(str, self.order)))


class BadMerge(Mine):
    def merge(self, change):
        self.order = self.order[:0]
        return {}["oops"]


class BadWriter(Mine):
    def write_solution(self, path):
        return 1 / 0
"""
PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"
QUICK = "--workers 1 --max-subproblems 6"


@pytest.fixture(autouse=True)
def project(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    Path("lab").mkdir()
    files = {"lab/__init__": "", "lab/tours": TOUR.partition("\ncities = ")[0], "lab/mine": MINE}
    for name, text in (files | {"helper": "import yaml\nFACTOR = 1\n", "unrelated": ""}).items():
        Path(f"{name}.py").write_text(text)
    Path("lab/secret.txt").touch()
    np.savetxt("cities.txt", CITIES)
    yield
    for name in ("lab", "lab.tours", "lab.mine", "helper"):
        sys.modules.pop(name, None)


def test_parameters_are_used_recorded_and_kept_for_a_resume(cli):
    run = "optimise lab.mine:Mine cities.txt --workers 1 --json --out tour --param label=<b>"
    plain = cli(f"optimise lab.mine:Mine cities.txt {QUICK} --json").json
    doubled = cli(f"{run} --param scale=2 --max-subproblems 6 --best-known 10").json
    assert (doubled["cost"], doubled["parameters"]) == (2 * plain["cost"], {"label": "<b>", "scale": 2})
    assert doubled["gap"] == pytest.approx(doubled["cost"] / 10 - 1)
    assert sorted(map(int, Path("tour/solution.sol").read_text().split())) == list(range(len(CITIES)))
    assert "parameters have changed" in cli(f"{run} --param scale=3 --resume").err
    assert cli(f"{run} --param scale=2 --resume --max-subproblems 9").json["subproblems"] == 9
    assert cli("report tour").status == 0
    assert "&lt;b&gt;" in Path("tour/report.html").read_text()
    Path("tour/solution.png").write_text("my own")
    assert "never overwrites" in cli(f"{run} --force").err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("lab.mine cities.txt", "Write package.module:Class"),
        ("lab.gone:Mine cities.txt", "Run the command in the folder that has it"),
        ("gone.py:Mine cities.txt", "gone.py does not exist"),
        ("lab.mine:Mien cities.txt", "It has Tour, Mine"),
        ("lab.mine:Mine towns.txt", "towns.txt does not exist"),
        ("lab.mine:Mine", "Give it FILE first"),
        ("lab.mine:Mine cities.txt --param scael=2", "Did you mean scale?"),
        ("lab.mine:Mine cities.txt --param scale", "--param tries=500"),
        ("lab.mine:Mine cities.txt --best-known nan", "Make it a cost"),
    ],
)
def test_a_wrong_command_is_told_the_remedy(cli, words, said):
    ran = cli(f"optimise {words}")
    assert (ran.status, Path("runs").exists()) == (2, False)
    assert said in ran.err


def test_an_error_in_the_users_code_has_its_own_traceback_and_spoils_nothing(cli):
    ran = cli(f"optimise lab.mine:BadMerge cities.txt {QUICK} --out tour")
    assert (ran.status, ran.err.count("Traceback"), ran.err.count('File "')) == (1, 1, 1)
    assert "KeyError: 'oops'" in ran.err
    assert len(np.load("tour/checkpoint.npz")["solution.order"]) == len(CITIES)
    ran = cli(f"experiment cities.txt --problem lab.mine:BadMerge --seeds 1-3 {QUICK} --out study")
    assert (ran.status, ran.err.count("Traceback"), ran.err.count('File "')) == (1, 1, 1)
    ran = cli(f"optimise lab.mine:BadWriter cities.txt {QUICK} --out other")
    assert "solution.sol could not be made" in ran.err
    assert len(np.load("other/solution.npz")["order"]) == len(CITIES)


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        ("unrelated.py", "", "1 of 1 done, 1 of them earlier"),
        ("helper.py", "", "the code or the arguments"),
        ("lab/tours.py", "", "the code or the arguments"),
        ("cities.txt", "", "the instance 'cities.txt' has changed"),
        ("unrelated.py", "--param label=x", "parameters was the default and is {'label': 'x'}"),
    ],
)
def test_an_experiment_notices_whatever_could_change_a_run(cli, change, flags, said):
    study = f"experiment cities.txt --problem lab.mine:Mine --seeds 1 {QUICK} --out study"
    assert cli(study).status == 0
    Path(change).write_text(Path(change).read_text() + "# edited\n")
    ran = cli(f"{study} {flags}")
    assert said in ran.out + ran.err


def test_an_experiment_file_compares_parameters_in_the_problems_own_words(cli):
    Path("study.toml").write_text(
        'problem = "lab.mine:Mine"\nseeds = [1]\n[instances]\nall = { file = "cities.txt", best_known = 5 }\n'
        'half = "half.txt"\n[defaults]\nparameters = { label = "x" }\n'
        "[settings.plain]\n[settings.doubled]\nparameters = { scale = 2 }\n"
    )
    np.savetxt("half.txt", CITIES[::2])
    plain, doubled, half, _ = cli(f"experiment study.toml {QUICK} --out study --json").json["tables"]["costs"]
    assert (doubled["mean"], plain["gap"], half["gap"]) == (2 * plain["mean"], (plain["mean"] - 5) / 5, None)
    summary = json.loads(Path("study/runs/all/doubled/seed-1/summary.json").read_text())
    assert summary["parameters"] == {"label": "x", "scale": 2}
    assert cli("report study").status == 0
    written = "".join(Path("study", name).read_text() for name in ("runs.csv", "tables.md", "tables.tex"))
    assert [word for word in ("server", "backlog", "subproblems/part") if word in written] == [
        "subproblems/part"
    ]
    assert ">servers<" not in Path("study/report.html").read_text()


@pytest.mark.parametrize(
    "command",
    [
        "optimise lab.mine:Mine cities.txt --param scale=2 --param label=-a",
        "experiment cities.txt --problem lab.mine:Mine --param scale=2 --seeds 0",
    ],
)
def test_a_job_has_all_that_it_needs_and_nothing_else(cli, head, tmp_path_factory, command):
    assert cli(f"submit --address {head.url} --detach --install -- {command} {QUICK}").status == 0
    assert f"PyYAML=={metadata.version('PyYAML')}" in head.request["runtime_env"]["pip"]
    assert {"unrelated.py", "lab/secret.txt"}.isdisjoint(head.shipped)
    node = tmp_path_factory.mktemp("node")
    for name, contents in head.shipped.items():
        if not name.startswith("popray/"):
            (node / name).parent.mkdir(parents=True, exist_ok=True)
            (node / name).write_bytes(contents)
    words = [word for word in json.loads(head.shipped["order.json"])["words"] if word != "--address=auto"]
    argv = [sys.executable, "-m", "popray", *words, "--out=out"]
    subprocess.run(argv, cwd=node, check=True, env=os.environ, capture_output=True)
    assert json.loads(next(node.glob("out/**/summary.json")).read_text())["parameters"]["scale"] == 2


def test_a_requirements_file_replaces_the_imports(cli, head):
    submit = (
        f"submit --address {head.url} --detach --requirements needs.txt -- optimise lab.mine:Mine cities.txt"
    )
    Path("needs.txt").write_text("# solvers\n\nortools>=9  # the newest\n")
    assert cli(submit).status == 0
    assert [line for line in head.request["runtime_env"]["pip"] if line[:2] in ("or", "Py")] == ["ortools>=9"]
    Path("needs.txt").write_text("-r more.txt\n")
    assert "List the packages themselves" in cli(submit).err


def test_vehicle_routing_can_be_sent_from_a_machine_without_its_solver(cli, head, monkeypatch):
    monkeypatch.setattr(metadata, "packages_distributions", dict)
    assert cli(f"submit --address {head.url} --detach --install -- cvrp cities.txt").status == 0
    assert json.loads(head.shipped["order.json"])["words"] == [
        "cvrp",
        "instance/cities.txt",
        "--address=auto",
    ]
    extra = tomllib.loads(PYPROJECT.read_text())["project"]["optional-dependencies"]["cvrp"]
    assert head.request["runtime_env"]["pip"][-2:] == extra[-2:]
