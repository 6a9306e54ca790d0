"""Candidates apart from the clients, and given distances."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import coo_array
from scipy.spatial.distance import cdist

import popray
from popray import InputError, MatrixPMedian, PMedian
from popray.pmedian.optimiser import Annealing
from popray.solving import any_problem


def optimum(distances, weights, p):
    choices = combinations(range(distances.shape[1]), p)
    return min((weights * distances[:, choice].min(axis=1))[weights > 0].sum() for choice in choices)


@pytest.mark.parametrize("p", [1, 2, 5, 11, 12])
def test_candidates_and_matrices_reach_the_optimum_of_trying_every_choice(p):
    random = np.random.default_rng(p)
    clients, sites, weights = random.random((30, 2)), 2 * random.random((12, 2)), random.integers(0, 5, 30)
    by_road = random.integers(0, 50, (30, 12)).astype(float)
    for problem, distances in (
        (PMedian(clients, p, weights=weights, candidates=sites), cdist(clients, sites)),
        (MatrixPMedian(by_road, p, weights=weights), by_road),
    ):
        assert popray.optimise(problem, workers=1).cost == pytest.approx(optimum(distances, weights, p))
        median, distance = problem.assignments()
        assert set(median) <= set(problem.medians)
        assert distance == pytest.approx(distances[np.arange(30), median])


def test_a_pair_that_a_sparse_matrix_lacks_has_no_route():
    random = np.random.default_rng(0)
    distances = np.where(random.random((20, 12)) < 0.45, random.integers(0, 9, (20, 12)), np.inf)
    stored = np.nonzero(np.isfinite(distances))
    problem = MatrixPMedian(coo_array((distances[stored], stored)), 4)
    assert popray.optimise(problem, workers=1).cost == optimum(distances, np.ones(20), 4) < np.inf


def test_subproblems_of_a_matrix_keep_the_contract_and_match_those_of_its_points():
    clients, sites = np.random.default_rng(0).random((600, 2)), np.random.default_rng(1).random((300, 2))
    scattered = popray.Budget(deadline=0.0)
    problems = [
        MatrixPMedian(cdist(clients, sites), 40, budget=scattered),
        PMedian(clients, 40, candidates=sites, budget=scattered),
    ]
    for problem in problems:
        assert not popray.check_problem(problem).faults
    sampled = popray.optimise(problems[0], workers=1, optimiser=Annealing(max_arcs=2000))
    assert sampled.cost == pytest.approx(popray.optimise(problems[1], workers=1).cost, rel=0.01)


@pytest.mark.parametrize(
    ("distances", "words"),
    [
        ([1, 2], "a row for each client"),
        ([[1, -1]], "negative"),
        ([[1], [np.nan]], "Row 1"),
        ([["a"]], "numbers"),
    ],
)
def test_a_bad_matrix_is_refused(distances, words):
    with pytest.raises(InputError, match=words):
        MatrixPMedian(distances, 1)


ROADS = pd.DataFrame([[1, 9, 4], [8, 2, 5], [7, 6, 3], [2.5, 9, 9]], index=[*"abcd"], columns=[*"XYZ"])
LONG = ROADS.stack().rename_axis(["client", "site"]).rename("km").reset_index()
CLIENTS = "tract,POP2020,area\na,1,5\nb,2,5\nc,3,5\nd,4,5\n"


@pytest.fixture
def pmedian(cli, tmp_path):
    def run(flags, **files):
        for name, text in {"clients": CLIENTS, **files}.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return cli(f"pmedian clients.csv --workers 1 --out out --json {flags}")

    return run


@pytest.mark.parametrize(
    "text",
    [
        ROADS.to_csv(),
        ROADS.T.to_csv(sep=";", decimal=","),
        ROADS.to_csv(index=False),
        ROADS.to_csv(sep=" ", index_label=False),
        ROADS.to_csv(index=False, header=False),
        LONG.to_csv(),
        LONG.to_csv(index=False, header=False),
        LONG.set_axis(["start_vid", "end_vid", "agg_cost"], axis=1).to_csv(index=False),
        LONG.assign(minutes=1)
        .set_axis(["DestinationName", "name", "distance", "minutes"], axis=1)
        .to_csv(index=False),
        LONG.set_axis(["InputID", "TargetID", "Distance"], axis=1).to_csv(index=False),
    ],
)
def test_distances_are_read_in_any_layout(pmedian, text):
    ran = pmedian("--distances roads.csv -p 2", roads=text)
    assert (ran.json["cost"], ran.json["candidates"]) == (optimum(ROADS.to_numpy(), np.arange(1, 5), 2), 3)
    assert "warning" not in ran.err


def test_candidates_narrow_the_distances_and_a_triangle_is_symmetric(pmedian):
    triangle = "from,to,cost\na,b,1\na,c,2\na,d,9\nb,c,3\nb,d,7\nc,d,5\n"
    ran = pmedian("--distances roads.csv --candidates sites.csv -p 1", roads=triangle, sites="id\nb\nd\n")
    assert (ran.json["medians"], ran.json["cost"]) == (["b"], 1 + 9 + 28)


@pytest.mark.parametrize(
    ("flags", "roads", "cause"),
    [
        ("--distances roads.csv -p 2", LONG[:9].to_csv(), 'no distance for the clients "d"'),
        (
            "--distances roads.csv -p 2",
            LONG.to_csv(index=False) + "a,X,5\n",
            'two distances between "a", "X"',
        ),
        (
            "--distances roads.csv -p 2",
            ROADS.set_axis([*"efgh"]).to_csv(),
            "neither the rows nor the columns",
        ),
        ("--distances roads.csv -p 4", ROADS.to_csv(), "from 1 to 3, the number of candidates"),
        (
            "--distances roads.csv -p 1",
            "from,to,km\na,X,1\nb,X,1\nc,X,1\nc,Y,NA\nd,Y,1\n",
            "at least 2 medians are needed to reach every client",
        ),
        ("--distances roads.csv", ROADS.to_csv(), "-p is required"),
        ("--distances roads.csv -p 1 --weight aera", ROADS.to_csv(), 'did you mean "area"'),
        ("-p 1", "", "no coordinates.*--distances"),
    ],
)
def test_a_fault_is_refused_with_its_cause(pmedian, flags, roads, cause):
    ran = pmedian(flags, roads=roads)
    assert ran.status == 2
    assert pd.Series([ran.err]).str.contains(cause).all(), ran.err


def test_a_graph_of_more_components_than_medians_is_refused_before_the_search(pmedian, monkeypatch):
    graph = "5 2 2\n1 2 4\n3 4 1\n"
    with monkeypatch.context() as patch:
        patch.delattr(any_problem, "run")
        ran = pmedian("", clients=graph)
    assert ran.status == 2
    assert 'at least 3 medians are needed to reach every client: no two of "1", "3", "5"' in ran.err
    assert pmedian("-p 3", clients=graph).json["cost"] == 4 + 1


def test_too_few_medians_are_bad_input_even_if_any_two_clients_can_share_one(pmedian):
    roads = "from,to,km\na,X,0\na,Y,1\nb,Y,0\nb,Z,1\nc,Z,0\nc,X,1\n"
    ran = pmedian("--distances roads.csv -p 1", clients="id\na\nb\nc\n", roads=roads)
    assert ran.status == 2
    assert "no choice of that many medians can reach every client" in ran.err


def test_a_client_of_no_weight_needs_no_median(pmedian):
    roads = "from,to,km\na,X,3\nb,Y,1\n"
    ran = pmedian("--distances roads.csv -p 1", clients="id,weight\na,2\nb,0\n", roads=roads)
    assert (ran.json["medians"], ran.json["cost"]) == (["X"], 6)


# Only the ten hubs, of 30 candidates, reach every client.
HUBS = {
    "clients": "id\n" + "".join(f"c{n}\n" for n in range(20)),
    "roads": "from,to,km\n" + "".join(f"c{n},hub{n // 2},2\nc{n},own{n},1\n" for n in range(20)),
}


def test_a_search_that_misses_the_medians_that_reach_every_client_is_not_bad_input(pmedian, tmp_path):
    ran = pmedian("--distances roads.csv -p 10 --time-limit 0.001", **HUBS)
    assert ran.status == 1
    assert "though one may exist" in ran.err
    assert not (tmp_path / "out/summary.json").exists()
    assert pmedian("--distances roads.csv -p 10 --force", **HUBS).json["cost"] == 20 * 2


def test_an_interrupt_before_every_client_is_reached_has_its_own_status(pmedian, monkeypatch):
    run = any_problem.run
    monkeypatch.setattr(any_problem, "run", lambda *given: replace(run(*given), stop="interrupted"))
    assert pmedian("--distances roads.csv -p 10 --time-limit 0.001", **HUBS).status == 130


@pytest.mark.parametrize(
    ("header", "row", "cost", "warning"),
    [
        ("inhabitants", "7", 21, ""),
        ("pop", "FRA", 3, ""),
        ("zip", "7", 3, ""),
        ("sales", "7", 3, '--weight "sales"'),
    ],
)
def test_weights_are_found_or_hinted_at(pmedian, header, row, cost, warning):
    ran = pmedian("-p 1", clients=f"x,y,{header}\n0,0,{row}\n3,0,{row}\n")
    assert ran.json["cost"] == cost
    assert warning in ran.err if warning else "warning" not in ran.err


def test_degrees_called_x_and_y_are_refused(pmedian):
    assert (
        "x and y look like degrees"
        in pmedian("-p 1", clients="X,Y\n" + "".join(f"-122.{n},37.{n}\n" for n in range(9))).err
    )


def test_an_or_library_graph_states_its_own_p(pmedian):
    assert pmedian("", clients=" 3 2 1 \r\n 1 2 4 \r\n 3 2 0 \r\n").json["cost"] == 4


def test_a_column_of_lists_is_not_taken_for_the_ids(cli, tmp_path):
    pd.DataFrame(
        {"name": [["a"], ["b"]], "code": ["c", "d"], "x": [0, 3], "y": [0, 0], "pop": [1, 2]}
    ).to_parquet(tmp_path / "p")
    assert cli("pmedian p -p 1 --workers 1 --json").json["medians"] == ["d"]
