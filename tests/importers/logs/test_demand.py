import pytest

from popray import InputError
from tests.importers.logs.sample_logs import NOON, Hit, column, combined, demand, trace

DAY = 86_400


def test_only_a_get_that_was_sent_a_body_is_demand(load):
    others = [Hit(status=status) for status in (304, 301, 404, 503, 204)]
    imported = load(combined([Hit(), Hit(method="HEAD"), Hit(method="POST"), Hit(bytes=0), *others]))
    assert demand(imported) == {("/a", "FRA", 0): 1}
    assert sorted(imported.skipped.values()) == [1, 1, 1, 1, 1, 1, 2]


def test_parts_count_as_their_share_and_no_byte_is_lost(load):
    film = [Hit(0, "/film", 80_000_000), Hit(1, "/film", 20_000_000), Hit(2, "/film", 40_000_000, status=206)]
    page = [Hit(0, "/page", 900), Hit(0, "/page", 1100)]
    ranges = [Hit(0, "/ranges", 500, status=206), Hit(0, "/ranges", 250, status=206)]
    imported = load(combined(film + page + ranges), period=60)
    assert column(imported.instance.contents, "size_mb") == {"/film": 80, "/page": 0.001, "/ranges": 0.0005}
    assert list(demand(imported).values()) == [1.75, 2, 1.5]
    assert imported.read["kept"]["bytes"] == 140_002_750


def test_cloudfronts_length_and_range_tell_a_size_that_no_line_sent(load):
    head = "#Fields: timestamp cs-uri-stem sc-status sc-bytes sc-content-len sc-range-end\n"
    imported = load(head + f"{NOON}\t/a\t200\t100\t400\t-\n{NOON}\t/b\t206\t100\t100\t999\n")
    assert column(imported.instance.contents, "size_mb") == {"/a": 0.0004, "/b": 0.001}
    assert list(demand(imported).values()) == [0.25, 0.1]


def test_hosts_tell_contents_apart_and_queries_do_not(load):
    text = "time,domain,path,query\n1,A.example,/x?v=1,\n1,a.example,/x,v=2\n1,b.example,/x,\n"

    def names(**options):
        return load(text, **options).instance.contents.name.to_pylist()

    assert names() == ["a.example/x", "b.example/x"]
    assert names(ignore_host=True) == ["/x"]
    assert names(keep_query=True) == ["a.example/x?v=1", "a.example/x?v=2", "b.example/x"]


def test_the_costliest_contents_are_alone_and_the_rest_keep_their_bytes_in_a_group(load):
    hits = [Hit(path="/icon", bytes=10)] * 9 + [Hit(path="/film", bytes=9000), Hit(path="/a", bytes=4000)]
    imported = load(combined([*hits, Hit(path="/b", bytes=30), Hit(path="/b", bytes=30)]), top=2)
    instance, (*alone, group) = imported.instance, imported.instance.contents.name.to_pylist()
    assert alone == ["/a", "/film"]
    assert sorted(instance.groups.member.to_pylist()) == ["/b", "/icon"]
    assert column(instance.contents, "size_mb")[group] == pytest.approx(40e-6)
    assert demand(imported)[group, "FRA", 0] == pytest.approx(150 / 40)
    assert imported.skipped == {}


@pytest.mark.parametrize(
    ("span", "length", "periods"), [(0, 1, 1), (9, 1, 10), (3599, 120, 30), (DAY - 1, 3600, 24)]
)
def test_the_period_suits_the_length_of_the_log(load, span, length, periods):
    instance = load(combined([Hit(0), Hit(span)])).instance
    assert (instance.period_seconds, instance.periods) == (length, periods)


@pytest.mark.parametrize(("lines", "away"), [(3, -NOON), (3, 3000 * DAY), (300, 9 * DAY), (300, -3 * DAY)])
def test_a_stray_time_does_not_stretch_the_periods(load, lines, away):
    hits = [Hit(second * 3599 // (lines - 1)) for second in range(lines)]
    imported = load(combined([*hits, Hit(away)]))
    assert demand(imported) == demand(load(combined(hits)))
    assert imported.skipped == {"with a stray time, far from all the rest": 1}


def test_days_that_lie_weeks_apart_are_not_strays(load):
    assert load(combined([Hit()] * 90 + [Hit(20 * DAY)] * 10)).skipped == {}


def test_start_and_end_fix_the_horizon(load):
    hits = [Hit(-1), Hit(60), Hit(7200)]
    imported = load(combined(hits), start="2026-03-02T13:00+01:00", end="2026-03-02 14:00", period=600)
    assert (demand(imported), imported.instance.periods) == ({("/a", "FRA", 0): 1}, 12)
    assert imported.skipped == {"outside --start and --end": 2}


def test_too_many_periods_are_refused_with_a_remedy(load):
    with pytest.raises(InputError, match="longer --period"):
        load(combined([Hit(), Hit(100 * DAY)]), period=1)


def test_a_log_with_no_demand_says_why(load):
    with pytest.raises(InputError, match=r"no demand.*2 with an error"):
        load(trace([Hit(status=404)] * 2))


@pytest.mark.parametrize(
    "option",
    [
        *({"period": 0}, {"period": 1.5}, {"top": 0}, {"disk": float("nan")}, {"bandwidth": -1}),
        *({"timezone": "Mars/Olympus"}, {"start": "soon"}, {"date_format": "%Q"}, {"origin": "91,0"}),
        *({"site": " "}, {"copy_price": "1"}),
    ],
)
def test_a_bad_option_names_its_flag(load, option):
    (name,) = option
    with pytest.raises(InputError, match="--" + name.replace("_", "-")):
        load(combined([Hit()]), **option)
