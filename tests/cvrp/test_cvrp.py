"""Vehicle routing, checked by the benchmarks' own pricing."""

import ast
import json
from pathlib import Path

import numpy as np
import pytest
import vrplib

import popray
from benchmarks.sections.cvrp import price
from popray.cvrp.customers import Customers
from popray.cvrp.optimiser import NewRoutes
from popray.cvrp.savings import savings_routes

SAMPLE = Path(__file__).parents[2] / "instances/samples/deliveries.vrp"
# Two pairs of customers, east and north of the depot. A vehicle serves two, and 2.5 is rounded to 3.
PAIRS = """NAME : pairs
TYPE : CVRP
DIMENSION : 5
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 10
NODE_COORD_SECTION
1 0 0
2 10 0
3 0 10
4 12.5 0
5 0 20
DEMAND_SECTION
1 0
2 5
3 5
4 5
5 5
DEPOT_SECTION
1
-1
EOF
"""


def routes_in(folder):
    return vrplib.read_solution(Path(folder, "solution.sol"))["routes"]


@pytest.mark.parametrize("text", [PAIRS, "\ufeff" + PAIRS.replace("\n", "\t\r\n").replace(" ", "\t")])
def test_a_small_instance_gets_its_optimum(cli, text):
    Path("pairs.vrp").write_text(text, newline="")
    ran = cli("cvrp pairs.vrp --workers 1 --out routes --best-known 60 --json").json
    assert (ran["cost"], ran["parts"], ran["gap"], ran["stop"]) == (66, 2, pytest.approx(0.1), "converged")
    assert sorted(map(sorted, routes_in("routes"))) == [[1, 3], [2, 4]]


def test_the_depot_may_be_any_node_and_one_customer_is_enough(tmp_path):
    (file := tmp_path / "a.vrp").write_text(PAIRS.replace("1\n-1", "5\n-1").replace("10\nNODE", "15\nNODE"))
    problem = popray.CVRP(file)
    assert popray.optimise(problem, workers=1).cost == 10 + 10 + 10 + 3 + 24
    assert sorted(np.concatenate([*problem.routes.values()])) == [0, 1, 2, 3]
    file.write_text(
        "CAPACITY: 1\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 3 4\nDEMAND_SECTION\n1 0\n2 0\n"
    )
    assert popray.optimise(popray.CVRP(file), workers=1).cost == 10


def test_the_first_routes_join_towns_with_many_customers_at_one_address():
    points = np.array([[0, 0], *[[100, 0]] * 150, *[[110, 0]] * 150], float)
    customers = Customers(points, np.ones(301, int), capacity=300, depot=0)
    assert list(map(customers.length, savings_routes(customers))) == [220]


def test_it_keeps_the_protocol():
    checked = popray.check_problem(popray.CVRP(SAMPLE, iterations=0.5), r=60, rounds=3)
    assert checked, checked


def test_a_resumed_run_on_two_workers_gives_the_routes_of_an_undisturbed_one(cli):
    same = f"cvrp {SAMPLE} --deterministic --r 60 --param iterations=0.5 --json"
    whole = cli(f"{same} --workers 1 --max-subproblems 12 --out whole").json
    cli(f"{same} --workers 1 --max-subproblems 5 --out halves")
    halves = cli(f"{same} --workers 2 --max-subproblems 12 --out halves --resume").json
    assert routes_in("halves") == routes_in("whole")
    assert halves["cost"] == price(SAMPLE, routes_in("whole")) < whole["start_cost"]
    assert Path("whole/solution.png").read_bytes().startswith(b"\x89PNG")
    assert cli("report whole --best-known 1000").status == 0
    page = Path("whole/report.html").read_text()
    assert f"{whole['cost'] / 1000 - 1:+.3%}" in page
    assert "data:image/png" in page


@pytest.mark.parametrize("routes", [[[1, 2, 3, 4]], [[1, 3]], [[1, 3], [1, 3]], [[1, 2], [3, 4]]])
def test_an_overloaded_incomplete_or_dearer_change_is_refused(tmp_path, routes):
    (file := tmp_path / "a.vrp").write_text(PAIRS)
    problem = popray.CVRP(file)
    assert problem.merge(NewRoutes([0, 1], [np.array(route) for route in routes])) == 0
    assert (problem.cost, list(problem.parts)) == (66, [0, 1])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("EUC_2D", "GEO", "EDGE_WEIGHT_TYPE is GEO"),
        (": CVRP", ": VRPTW", "TYPE is VRPTW"),
        ("CAPACITY", "DISTANCE : 30\nCAPACITY", "DISTANCE is not supported"),
        ("CAPACITY", "VEHICLES : 1\nCAPACITY", "VEHICLES is not supported"),
        ("CAPACITY : 10", "CAPACITY : ten", "CAPACITY"),
        ("CAPACITY : 10\n", "", "CAPACITY is missing"),
        ("4 5\n", "4 11\n", "node 4 demands 11"),
        ("4 5\n", "4 0.5\n", "node 4 demands 0.5"),
        ("2 5\n3 5", "3 5\n2 5", "row 2 of DEMAND_SECTION"),
        ("5 0 20\n", "", "NODE_COORD_SECTION has 4 rows"),
        ("12.5", "12,5", "row 4 of NODE_COORD_SECTION"),
        ("12.5", "nan", "row 4 of NODE_COORD_SECTION"),
        ("1\n-1", "1\n2\n-1", "exactly one"),
        (PAIRS, "x,y\n1,2\n", "Give a VRPLIB file"),
        (PAIRS, "", "is missing"),
    ],
)
def test_what_would_be_misread_is_refused(cli, old, new, words):
    Path("bad.vrp").write_text(PAIRS.replace(old, new))
    ran = cli("cvrp bad.vrp --out routes")
    assert (ran.status, Path("routes").exists()) == (2, False)
    assert "bad.vrp" in ran.err
    assert words in ran.err


def test_an_experiment_takes_the_files_as_they_are(cli):
    Path("pairs.vrp").write_text(PAIRS)
    ran = cli("experiment pairs.vrp --seeds 1 --workers 1 --best-known 60 --out study")
    assert "10.000%" in ran.out
    assert price(Path("pairs.vrp"), routes_in("study/best/pairs.vrp")) == 66
    assert json.loads(Path("study/best/pairs.vrp/summary.json").read_text())["recipe"] == "popray:CVRP"


def test_it_uses_only_public_names():
    trees = [ast.parse(file.read_bytes()) for file in Path(popray.__file__).parent.glob("cvrp/*.py")]
    imports = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert {node.module for node in imports if node.module.startswith("popray.")} <= {
        f"popray.cvrp.{name}" for name in ("customers", "optimiser", "savings")
    }
