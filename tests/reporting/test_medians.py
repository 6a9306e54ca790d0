from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import popray
from popray.reporting.figures.medians import medians

TOWNS = "id,lat,lon,weight\nporto,41,-8,1\n$x_$,39,-9,5\nrome,42,12,5\nnaples,41,14,1\n"


def choose_two(cli, points, *flags):
    Path("points.csv").write_text(points)
    assert cli("pmedian points.csv -p 2 --workers 1 --out run", *flags).status == 0


def test_the_report_draws_each_client_with_its_median(cli):
    choose_two(cli, TOWNS)
    page = popray.report("run", figures="figures")[0].read_text(encoding="utf-8")
    assert "The medians and their clients" in page
    assert ">$x_$</text>" in Path("figures/medians.svg").read_text(encoding="utf-8")
    with np.load("run/solution.npz") as places:
        medians(places, ["$x_$", "rome"], ax := Figure().subplots())
    assert ax.lines[1].get_xydata().tolist() == [[-9, 39], [12, 42]]
    legs = [leg.tolist() for leg in ax.collections[0].get_segments()]
    assert (legs[0], legs[3]) == ([[-8, 41], [-9, 39]], [[14, 41], [12, 42]])


def test_a_run_without_coordinates_has_no_picture_even_where_an_earlier_run_had(cli):
    choose_two(cli, TOWNS)
    Path("roads.csv").write_text(",a,b,c\na,0,1,5\nb,1,0,5\nc,5,5,0\n")
    choose_two(cli, "id,weight\na,1\nb,2\nc,1\n", "--distances", "roads.csv", "--force")
    assert "their clients" not in popray.report("run")[0].read_text(encoding="utf-8")


def test_damaged_coordinates_are_refused_with_the_remedy(cli):
    choose_two(cli, TOWNS)
    Path("run/solution.npz").write_bytes(Path("run/solution.npz").read_bytes()[:100])
    with pytest.raises(popray.InputError, match=r"solution\.npz is damaged\. Delete it"):
        popray.report("run")
