"""What `forecast --held` does with evidence that is thin, stale or inconsistent."""

import os

import pytest

import popray
from popray import InputError
from tests.applying.sites import Sites, write_csv
from tests.forecasting.test_forecast import changes, poisson_log
from tests.forecasting.test_untidy_input import until
from tests.replaying.logs import START, saved

SITES = ("FRA", "AMS", "JFK")
LOG = poisson_log(
    6, lambda hour, site: {f"/c{n}": 3 for n in range(90)} | {"/d/": 90, "/d/InRelease": 90}, SITES
)
HELD = [(site, f"/c{n}") for at, site in enumerate(SITES) for n in range(30 * at, 30 * at + 30)]


@pytest.fixture
def forecast(tmp_path):
    def made(log=LOG, held=HELD, age=0, **options):
        if isinstance(held, list):
            held = write_csv(tmp_path / "held.csv", "server content", held)
            os.utime(held, (START - age, START - age))
        options = {"origin": "SYD", "horizon": 0} | ({} if "sites" in options else {"disk": 30}) | options
        return popray.forecast(saved(log, tmp_path), held=held, **options)

    return made


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"log": LOG.sort_by("time")[-45:]}, "too thin"),
        ({"held": [(site, content[1:]) for site, content in HELD]}, "none of the held contents"),
        ({"held": HELD[:60]}, 'no row for "JFK"'),
        ({"age": 30 * 86_400}, "too stale"),
    ],
)
def test_it_is_refused_by_its_cause(forecast, given, cause):
    with pytest.raises(InputError, match=cause):
        forecast(**given)


def test_a_row_with_no_content_says_that_a_site_is_empty(forecast):
    assert forecast(held=[*HELD[:60], ("JFK", "")]).figures["held"] == 60


def test_listings_and_indexes_are_not_planned_unless_the_patterns_are_replaced(forecast):
    usual, own = ({row[2] for row in changes(forecast(exclude=given))} for given in (None, "*Release"))
    assert (usual & {"/d/", "/d/InRelease"}, own & {"/d/", "/d/InRelease"}) == (set(), {"/d/"})


@pytest.mark.parametrize("row", [["AMS", 0, ""], ["AMS", 30, 0]])
def test_a_drained_site_drops_all_and_what_moves_is_pushed(forecast, tmp_path, row):
    sites = write_csv(
        tmp_path / "sites.csv", "site disk_mb bandwidth_mbps", [["FRA", 60, ""], ["JFK", 30, ""], row]
    )
    rows = changes(forecast(sites=sites))
    assert {row for row in rows if row[1] == "AMS"} == {("drop", *replica) for replica in HELD[30:60]}
    assert {content for _, content in HELD[30:60]} <= {row[2] for row in rows if row[0] == "push"}


def test_a_site_whose_row_was_removed_is_not_guessed_a_disk(forecast, tmp_path):
    with pytest.raises(InputError, match='no disk for "AMS"'):
        forecast(sites=write_csv(tmp_path / "sites.csv", "site disk_mb", [["FRA", 30], ["JFK", 30]]))


def test_a_site_that_has_left_the_logs_stops_nothing(forecast, tmp_path):
    plan, later = popray.solve(forecast().instance, max_subproblems=0, workers=1).plan, until(LOG, -1, "JFK")
    assert forecast(later, plan).figures["held"] == 60
    assert (
        forecast(later, sites=write_csv(tmp_path / "sites.csv", "site", [["JFK"]]), disk=30).figures["held"]
        == 90
    )


def test_an_inventory_gives_the_sizes_and_shows_when_it_has_lost_a_site(forecast, tmp_path):
    sites = Sites(tmp_path, {"c1": bytes(500), "c2": bytes(700)}, FRA=None, AMS=None, JFK=None)
    sites.apply("push FRA /c1", "push AMS /c2")
    inventory = popray.inventory(sites.file)
    contents = forecast(held=inventory).instance.contents
    assert sorted(contents.size_mb[:2]) == [500e-6, 700e-6]
    assert contents.name[2:].to_pylist() == ["(contents that stay at the origin)"]
    with pytest.raises(InputError, match='no row for "AMS"'):
        forecast(held=inventory.slice(1))
