"""`turn` on folders, with logs as they rotate, stall and mislead."""

import gzip
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import popray
from popray import InputError, PoprayWarning
from popray.cli import main
from popray.cli.parser import build_parser
from popray.loop.memory import read_memory
from tests.applying.sites import put, snapshot, visible, write_csv
from tests.forecasting.test_forecast import HOUR, at
from tests.replaying.logs import START, log_of

SITES, FILES = ("FRA", "AMS", "JFK"), 120
POPULARITY = 1 / np.arange(1, FILES + 1) / (1 / np.arange(1, FILES + 1)).sum()


class Loop:
    def __init__(self, folder):
        self.folder, self.config = folder, folder / "loop.toml"

    def create(self):
        for name in (*SITES, "logs"):
            (self.folder / name).mkdir()
        put(
            self.folder / "origin",
            {f"f{n}": bytes([n]) * 1000 for n in range(FILES)} | {"d/InRelease": b"1" * 1000},
        )
        self.write_sites()
        self.configure()

    def write_sites(self, **rows):
        cells = (
            {"origin": ["SYD", "origin", "", ""]} | {name: ["", name, 0.0205, ""] for name in SITES} | rows
        )
        rows = [[name, *row] for name, row in cells.items() if row]
        write_csv(self.folder / "sites.csv", "site airport store disk_mb bandwidth_mbps", rows)

    def configure(self, more=""):
        self.config.write_text(
            f'sites = "sites.csv"\nlogs = ["logs"]\nstate = "state"\ntime_limit = 0\n{more}'
        )

    def lines(self, hour, site, count=300, path=None, **fields):
        generator = np.random.default_rng([hour, SITES.index(site) if site in SITES else 9])
        times = START + HOUR * (hour + np.sort(generator.random(count)))
        rows = (
            {
                "time": f"{time:.3f}",
                "site": site,
                "role": "client",
                "path": path or f"/f{n}",
                "status": 200,
                "bytes": 1000,
            }
            for time, n in zip(times, generator.choice(FILES, count, p=POPULARITY), strict=True)
        )
        return "".join(
            json.dumps({k: v for k, v in (row | fields).items() if v is not None}) + "\n" for row in rows
        )

    def log(self, hours, sites=SITES, name="{}.log", **options):
        for site in sites:
            with (self.folder / "logs" / name.format(site)).open("a") as file:
                file.writelines(self.lines(hour, site, **options) for hour in hours)

    def turn(self, hour, yes=True, **options):
        return popray.turn(self.config, yes=yes, until=at(hour), **options)

    def held(self):
        return {(site, name) for site in SITES for name in visible(self.folder / site)}

    def history(self):
        return [json.loads(line) for line in (self.folder / "state/history.jsonl").read_text().splitlines()]

    def refuses(self, hour, cause):
        held, state = self.held(), (self.folder / "state/state.npz").read_bytes()
        with pytest.raises(InputError, match=cause) as raised:
            self.turn(hour)
        assert (self.held(), (self.folder / "state/state.npz").read_bytes()) == (held, state)
        assert [self.history()[-1][key] for key in ("status", "reason")] == ["refused", str(raised.value)]


@pytest.fixture(scope="module")
def after_a_day(tmp_path_factory):
    (loop := Loop(tmp_path_factory.mktemp("loop"))).create()
    loop.log(range(26))
    loop.turn(26)
    return loop


@pytest.fixture
def loop(after_a_day, tmp_path):
    return Loop(shutil.copytree(after_a_day.folder, tmp_path / "a copy"))


def test_the_first_turn_fills_the_disks_and_spreads_files_over_neighbours(loop):
    files = {site: {name for at, name in loop.held() if at == site} for site in SITES}
    assert [len(each) for each in files.values()] == [20, 20, 20]
    assert "f0" in files["JFK"]
    assert len(files["FRA"] | files["AMS"]) >= 35


def test_it_is_silent_when_all_is_well_and_without_yes_changes_nothing(loop, capsys):
    loop.log([26])
    words, before = ["turn", str(loop.config), "--until", at(27).isoformat()], snapshot(loop.folder)
    assert main(words) == 0
    assert ("900 new lines" in capsys.readouterr().out, snapshot(loop.folder)) == (True, before)
    assert (main([*words, "--yes"]), *capsys.readouterr()) == (0, "", "")
    assert [(line["status"], line["lines"]) for line in loop.history()] == [("ok", 26 * 900), ("ok", 900)]


def test_turns_learn_what_one_reading_of_all_the_logs_would(loop, tmp_path):
    for hour in (26, 27, 28):
        loop.log([hour])
        loop.turn(hour + 1)
    step_by_step = read_memory(loop.folder / "state")
    shutil.rmtree(loop.folder / "state")
    loop.turn(29)
    at_once = read_memory(loop.folder / "state")
    assert (step_by_step.contents, step_by_step.recent.tolist()) == (
        at_once.contents,
        at_once.recent.tolist(),
    )
    for key, array in at_once.learnt.items():
        assert step_by_step.learnt[key] == pytest.approx(array), key


def test_no_line_is_lost_or_read_twice_through_rotations_and_an_hour_with_none(loop):
    logs = loop.folder / "logs"
    loop.log([26])
    (logs / "FRA.log").rename(logs / "FRA.log.1")
    (logs / "AMS.log.1.gz").write_bytes(gzip.compress((logs / "AMS.log").read_bytes(), 1))
    shutil.copy(logs / "JFK.log", logs / "JFK.log.1")
    (logs / "AMS.log").write_text("")
    (logs / "FRA.log").write_text((half := loop.lines(27, "FRA"))[:-20])
    assert loop.turn(28).figures["requests"] == 900 + 299
    assert loop.turn(28).figures["requests"] == 0
    (logs / "FRA.log").write_text(half)
    (logs / "FRA.log.2.gz").write_bytes(gzip.compress((logs / "FRA.log.1").read_bytes(), 1))
    (logs / "FRA.log.1").unlink()
    loop.log([27], ["AMS", "JFK"])
    assert [loop.turn(28).figures[key] for key in ("requests", "requests_too_late")] == [601, 0]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_table_that_grows_is_read_on_from_where_it_was(loop, kind):
    loop.configure("clients_only = true")
    rows = [(26 * HOUR + n, SITES[n % 3], "/f1", 1e-3) for n in range(0, HOUR, 4)]
    for count, new in (10, 10), (900, 890):
        if kind == "csv":
            write_csv(
                loop.folder / "logs/more.csv",
                "time site path",
                [(START + row[0], *row[1:3]) for row in rows[:count]],
            )
        else:
            pq.write_table(log_of(*rows[:count]), loop.folder / "logs/more.parquet")
        assert loop.turn(27).figures["requests"] == new


@pytest.mark.parametrize("has_state", [True, False])
def test_missing_rotated_logs_are_refused_as_thin(loop, has_state):
    for path in (loop.folder / "logs").iterdir():
        path.write_text("".join(loop.lines(27, path.stem).splitlines(True)[-7:]))
    if not has_state:
        loop.configure('period = "59m"')  # which discards the forecast
    loop.refuses(28, "too thin.*rotated logs")
    assert loop.turn(28, force=True).figures["status"] == "ok"


def test_logs_that_have_all_stopped_are_refused_as_stale(loop):
    loop.refuses(26 + 24, "stale: they end at 2026-03-03T0[12]:")


def test_a_site_whose_logs_stall_keeps_its_files_and_its_late_lines_still_count(loop):
    before = {name for site, name in loop.held() if site == "JFK"}
    loop.log(range(26, 50), ["FRA", "AMS"])
    with pytest.warns(PoprayWarning, match='"JFK" have stalled'):
        assert loop.turn(50).figures["late_sites"] == ["JFK"]
    assert len(before - {name for site, name in loop.held() if site == "JFK"}) <= 3
    loop.log(range(26, 50), ["JFK"])
    figures = loop.turn(50).figures
    assert [figures[key] for key in ("requests", "requests_too_late", "late_sites")] == [24 * 300, 0, []]


def test_a_site_that_leaves_the_logs_stops_no_turn(loop):
    (loop.folder / "logs/JFK.log").unlink()
    for end in (80, 82):
        loop.log(range(26 if end == 80 else 80, end), ["FRA", "AMS"], count=100)
        with pytest.warns(PoprayWarning, match="drain the site"):
            assert loop.turn(end).figures["status"] == "ok"
    assert ("JFK", "f0") in loop.held()


def test_only_files_that_the_origin_has_and_that_last_are_pinned(loop):
    (loop.folder / "origin/f0").unlink()
    loop.log([26])
    for path in ("/d/", "/d", "/d/InRelease", "/nothing"):
        loop.log([26], name=f"{{}}{len(path)}.log", path=path, count=200)
    assert not loop.turn(27).applied.failed
    assert {name for _, name in loop.held()} <= {f"f{n}" for n in range(FILES)}
    assert sum(name == "f0" for _, name in loop.held()) == 1  # the last copy


def test_a_file_that_changes_is_unpinned_at_once_and_comes_back_when_it_has_settled(loop):
    put(loop.folder / "origin", {"f0": b"2" * 1000})
    for hour, is_held in (26, False), (27, False), (28, True):
        loop.log([hour])
        loop.turn(hour + 1)
        assert visible(loop.folder / "JFK").get("f0") == (b"2" * 1000 if is_held else None)


def test_files_whose_times_alone_have_changed_stay_where_they_are(loop):
    loop.turn(26)
    before = loop.held()
    put(loop.folder / "origin", {"f1": b"2" * 1000})
    for path in (loop.folder / "origin").glob("f*"):
        os.utime(path, (1, 1))
    assert not loop.turn(26).applied.failed
    assert list(read_memory(loop.folder / "state").changed) == ["/f1"]
    assert len(before - loop.held()) <= 5


def test_a_pinned_file_that_changes_is_refreshed(loop):
    loop.configure('[pin]\n"/f0" = ["JFK"]')
    put(loop.folder / "origin", {"f0": b"2" * 900})
    assert not loop.turn(26).applied.failed
    assert visible(loop.folder / "JFK")["f0"] == b"2" * 900


def test_pins_that_others_files_crowd_out_wait_and_stop_no_turn(loop):
    put(loop.folder / "JFK", {"mine": b"m" * 15_000})
    loop.configure('[pin]\n"/f11?" = ["JFK", "FRA"]')
    with pytest.warns(PoprayWarning, match='at "JFK".*may not delete'):
        assert not loop.turn(26).applied.failed
    assert ("FRA", "f119") in loop.held()


def test_traffic_that_has_really_fallen_needs_only_one_forced_turn(loop):
    loop.log([26, 27], count=15)
    loop.refuses(28, "too thin")
    loop.turn(28, force=True)
    loop.log([28], count=15)
    assert loop.turn(29).figures["status"] == "ok"
    loop.log([29, 30])
    loop.turn(31)
    loop.log([31, 32], count=15)
    loop.refuses(33, "too thin")


def test_a_log_whose_times_have_an_odd_format_is_read(loop):
    loop.configure('clients_only = true\ndate_format = "%Y-%m-%d %Hh%M"')
    rows = [(f"{at(26):%Y-%m-%d %H}h{n % 60:02}", SITES[n % 3], f"/f{n % 100}") for n in range(600)]
    for path in (loop.folder / "logs").iterdir():
        path.unlink()
    write_csv(loop.folder / "logs/more.csv", "time site path", rows)
    assert loop.turn(27).figures["requests"] == 600


def test_peers_fetches_are_no_demand_and_logs_that_could_hide_them_are_refused(loop):
    loop.log([26])
    loop.log([26], name="{}-peers.log", path="/f119", role="peer")
    loop.log([26], name="{}-pushes.log", path="/f119", role="push")
    assert loop.turn(27).figures["requests"] == 900
    loop.log([27], name="{}-plain.log", role=None)
    loop.refuses(28, "do not tell peers' fetches from clients' requests")
    assert loop.turn(28, yes=False, force=True).figures["requests"] == 900
    loop.configure("clients_only = true")
    assert loop.turn(28).figures["requests"] == 900


@pytest.mark.parametrize("row", [None, ["", "AMS", 0, ""], ["", "AMS", 0.0205, 0]])
def test_a_drained_site_hands_its_files_to_others_first(loop, row):
    loop.write_sites(**{"AMS": row}) if row else loop.configure('drain = ["ams"]')
    had = {name for site, name in loop.held() if site == "AMS"}
    applied = loop.turn(26).applied
    assert (applied.failed, visible(loop.folder / "AMS")) == ([], {})
    moved = [step for step in applied.steps if step.action == "copy" and step.content[1:] in had]
    assert len(moved) >= 3
    assert {step.source for step in moved} == {"AMS"}


def test_a_site_that_is_removed_or_unknown_is_refused(loop):
    loop.write_sites(AMS=None)
    loop.refuses(26, 'no longer has a store for "AMS".*drain')
    loop.write_sites()
    loop.log([26], ["GRU"])
    loop.refuses(27, 'requests at "GRU", which .* lacks')


def test_a_site_that_is_down_changes_no_other_and_is_planned_from_what_it_has_when_it_returns(loop):
    loop.turn(26)
    before = loop.held()
    (loop.folder / "AMS").rename(loop.folder / "away")
    assert loop.turn(26).figures["status"] == "failed"
    assert loop.held() == {replica for replica in before if replica[0] != "AMS"}
    (loop.folder / "AMS").mkdir()
    assert loop.turn(26).figures["status"] == "ok"
    assert len(visible(loop.folder / "AMS")) == 20


def test_an_origin_that_is_not_mounted_or_not_the_logs_is_refused(loop):
    (loop.folder / "origin").rename(loop.folder / "away")
    (loop.folder / "origin").mkdir()
    loop.refuses(26, "origin has lost 120 of the 120 files")
    (loop.folder / "away").rename(loop.folder / "origin")
    loop.log([26], path="/mirror/f1")
    loop.refuses(27, 'files for only 0 of 900 requests. The logs name "/mirror/f1"')


def test_pins_and_bans_hold_and_others_files_are_planned_around(loop):
    put(loop.folder / "origin", {"premiere": b"p" * 5000})
    put(loop.folder / "JFK", {"mine": b"m" * 3000, "f119": bytes([119]) * 1000})
    loop.configure('[pin]\n"/prem*" = ["*"]\n[ban]\n"/f?" = ["JFK"]')
    assert not loop.turn(26).applied.failed
    files = visible(loop.folder / "JFK")
    assert ({"mine", "f119", "premiere"} <= files.keys(), sum(map(len, files.values()))) == (True, 20_000)
    assert not [name for name in files if len(name) == 2]
    assert ("FRA", "premiere") in loop.held()


def test_the_history_has_the_saving_forecast_beside_the_saving_achieved(loop):
    loop.log([26], ["FRA"], answered_by="FRA")
    loop.log([26], ["FRA"], name="more.log", answered_by="origin", count=100)
    loop.turn(27)
    first, second = loop.history()
    assert (
        0.7 < first["next_saving_forecast"] == second["saving_forecast"] < 0.85
    )  # Zipf's top 40, and top 20
    assert second["saving_achieved"] == pytest.approx(0.75)


def test_with_no_logs_yet_it_only_makes_the_pins(tmp_path):
    (loop := Loop(tmp_path)).create()
    loop.configure('[pin]\n"/f7" = ["FRA"]')
    with pytest.warns(PoprayWarning, match="no request has been read"):
        assert (loop.turn(0).figures["logs_end"], loop.held()) == (None, {("FRA", "f7")})
    loop.log([0, 1])
    assert loop.turn(2).figures["copy"] > 20


def test_the_search_gets_its_time_and_never_ends_dearer(loop):
    loop.config.write_text(loop.config.read_text().replace("time_limit = 0", "time_limit = 1\nworkers = 1"))
    phases, run = [], popray.loop.solving.run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("popray.loop.solving.run", lambda *a, **k: phases.append(run(*a, **k)) or phases[-1])
        loop.turn(26)
    assert (phases[1].subproblems > 0, phases[1].cost <= phases[0].cost) == (True, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('draim = ["FRA"]', 'no key "draim".*"drain"'),
        ('drain = "FRA"', "Make it a list"),
        ('drain = ["LHR"]', '"LHR", which is no site'),
        ('period = "soon"', "loop.toml: period"),
        ("top = 0.5", "loop.toml: top"),
        ("format = 2", "Upgrade popray"),
        ('[pin]\n"*" = ["FRA"]', 'the pins take 0.12 MB at "FRA"'),
        ('[pin]\n"/f1" = ["FRA"]\n[ban]\n"/f1" = ["*"]', "both pinned and banned"),
    ],
)
def test_a_bad_configuration_is_explained(loop, text, message):
    loop.configure(text)
    with pytest.raises(InputError, match=message):
        loop.turn(26)


def test_a_damaged_state_is_named(loop):
    os.truncate(loop.folder / "state/state.npz", 1000)
    loop.refuses(26, "state.npz is damaged. Delete it")


def test_the_units_in_deploy_start_one_turn():
    deploy = Path(__file__).parents[2] / "deploy"
    (command,) = [
        line for line in (deploy / "popray-turn.service").read_text().splitlines() if "ExecStart" in line
    ]
    assert build_parser().parse_args(command.split()[1:]).yes
