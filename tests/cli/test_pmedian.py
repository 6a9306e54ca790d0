from pathlib import Path

import numpy as np
import pytest

TSPLIB = "DIMENSION : 4\nEDGE_WEIGHT_TYPE : CEIL_2D\nNODE_COORD_SECTION\n7 0 0\n8 1 1\n9 2 2\n5 9e1 0\nEOF\n"


def test_tsplib_distances_are_floored_and_its_ids_come_back(cli):
    Path("t.tsp").write_text(TSPLIB)
    answer = cli("pmedian t.tsp -p 2 --workers 1 --out o --json").json
    assert (answer["cost"], answer["medians"]) == (2, [8, 5])
    assert Path("o/assignments.csv").read_text().split() == [
        "id,median,distance",
        "7,8,1",
        "8,8,0",
        "9,8,1",
        "5,5,0",
    ]
    assert cli("report o").status == 0


def test_a_spreadsheets_weights_and_degrees_are_understood(cli):
    Path("c.csv").write_text("Name;Lat;Lon;Demand\n=a;0,0;179,5;5\n007;0,0;-179,5;2\n", encoding="utf-16")
    ran = cli("pmedian c.csv -p 1 --workers 1 --out o --json")
    assert ran.json["medians"] == ["=a"]
    assert ran.json["cost"] == pytest.approx(2 * 6371 * np.pi / 180)
    assert "weighted by Demand" in ran.err
    assert Path("o/medians.csv").read_text().split()[1].startswith("'=a,")


def test_a_resumed_run_ends_as_an_undisturbed_one_and_only_on_its_own_points(cli):
    np.savetxt("p.csv", np.random.default_rng(0).random((900, 2)), delimiter=",", header="x,y", comments="")
    run = "pmedian p.csv --workers 1 --deterministic --r 10 --json"
    whole = cli(f"{run} -p 70 --max-subproblems 12 --out whole").json
    cli(f"{run} -p 70 --max-subproblems 5 --out parted")
    resumed = cli(f"{run} -p 70 --max-subproblems 12 --out parted --resume").json
    assert (resumed["medians"], resumed["subproblems"]) == (whole["medians"], 12)
    assert "another instance" in cli(f"{run} -p 71 --out parted --resume").json["error"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TSPLIB.replace("8 1 1", "8 1 one"), "line 5"),
        (TSPLIB.replace("8 1 1", "7 1 1"), "node 7 is repeated"),
        (TSPLIB.replace("8 1 1\n", ""), "DIMENSION is 4"),
        (TSPLIB.replace("CEIL_2D", "GEO"), "Save the points as CSV"),
        ("1,2\n3,4\n", "x and y"),
        ("x,y\n1,2\n3,four\n", "line 3"),
        ("id,x,y\na,1,2\na,3,4\n", "repeated"),
        ("x,y\n", "no points"),
        ("x,y\n1,2\n", "from 1 to 1"),
    ],
)
def test_bad_points_are_refused_with_their_place(cli, text, words):
    Path("f").write_text(text)
    ran = cli("pmedian f -p 2")
    assert (ran.status, Path("runs").exists()) == (2, False)
    assert words in ran.err
