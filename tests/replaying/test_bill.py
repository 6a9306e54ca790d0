"""A replay with prices."""

from collections import defaultdict

import pytest

import popray
from benchmarks.samples.drifting_log import drifting_log
from tests.applying.sites import write_csv
from tests.replaying.logs import rows_of, saved
from tests.replaying.pricing import events_of, round_trips

LOG = drifting_log(days=1, requests_per_hour=200, contents_per_day=60)
NAMES = sorted(set(LOG["site"].to_pylist()))


def replayed(folder, prices, **options):
    """`prices` has each server's egress, copy and storage."""
    rows = [[name, *row] for name, row in prices.items()]
    sites = write_csv(folder / "sites.csv", "site egress_per_gb copy_per_gb storage_per_gb_month", rows)
    options |= {"sites": sites, "disk": 25, "origin": "GRU", "warm_up": "6h", "every": "2h"}
    return popray.replay(saved(LOG, folder), folder / "out", policy="s3fifo-nearest,greedy,popray", **options)


def bill_of(events, rtt, prices):
    """By the rules, in plain loops. A drop is timed like the keep or push that it makes room for."""
    requests, holders, bill, waiting = rows_of(LOG), defaultdict(set), defaultdict(float), events[::-1]
    size, since, held_gb = (
        {row[2]: row[3] / 1e9 for row in requests},
        requests[0][0] + 6 * 3600,
        defaultdict(float),
    )

    def nearest(site, content):
        return min({"origin", *holders[content]}, key=lambda server: rtt[site, server])

    for served, (time, site, content, _) in enumerate(requests):
        while waiting and waiting[-1][0] == served:
            _, action, server, name = waiting.pop()
            if action == "push" and time >= since:
                bill["copies"] += size[name] * (prices[nearest(server, name)][0] + prices[server][1])
            (holders[name].remove if action == "drop" else holders[name].add)(server)
            held_gb[server] += size[name] * (-1 if action == "drop" else 1)
        if time >= since:
            bill["egress"] += size[content] * prices[nearest(site, content)][0]
            months = (time - max(since, requests[served - 1][0])) / 730 / 3600
            bill["storage"] += sum(gb * months * prices[server][2] for server, gb in held_gb.items())
    return {"copies": 0, **bill, "total": sum(bill.values())}


def test_each_bill_follows_from_the_events_and_poprays_is_the_lowest(tmp_path):
    prices = {name: (0.01 + 0.004 * at, 0.002, 0.5) for at, name in enumerate(NAMES)} | {
        "origin": (0.09, 0, 7)
    }
    replay = replayed(tmp_path, prices)
    rtt = round_trips(popray.import_logs(tmp_path / "log.parquet", origin="GRU").instance)
    for name, figures in replay.policies.items():
        assert figures["bill"] == pytest.approx(
            bill_of(events_of(replay.folder, name), rtt, prices), rel=1e-3
        )
    bills = {name: figures["bill"]["total"] for name, figures in replay.policies.items()}
    assert bills.pop("popray") < 0.95 * min(bills.values())
    assert "By the bill" in popray.report(replay.folder)[0].read_text()


@pytest.mark.parametrize("row", [(0.5, 0, 0), (0.01, 0, 1e5)], ids=["egress", "storage"])
def test_popray_holds_nothing_at_a_site_that_costs_more_than_it_saves(tmp_path, row):
    prices = dict.fromkeys(NAMES, (0.01, 0, 0)) | {"origin": (0.09, 0, 0), "FRA": row}
    events = events_of(replayed(tmp_path, prices).folder, "popray")
    served = len(LOG) // 8  # by then, there has been a plan
    assert {event[2] for event in events if event[0] > served and event[1] != "drop"} == set(NAMES) - {"FRA"}


def test_with_no_prices_there_is_no_bill(tmp_path):
    assert "bill" not in replayed(tmp_path, {"FRA": ("", "", "")}).policies["popray"]
