"""Rules that no plan can obey are bad input, explained by their rows."""

import random
import re
from itertools import product

import pytest

from popray import InputError, PoprayWarning, make_instance, read_instance
from tests.io.test_format_2 import rules, with_column
from tests.io.worked import FORMAT_2, write_worked

IMPOSSIBLE = {
    "pin against ban": (
        [rules("pin,lisbon,film,,2", "ban,lisbon,,2,")],
        'rules.csv, line 3: this ban keeps content "film" off server "lisbon" in period 2, and the pin on '
        "line 2 of rules.csv keeps it there",
    ),
    "ban against keep_origin": (
        [with_column("contents.csv", "keep_origin", "", "yes"), rules("ban,rio,patch,,")],
        'rules.csv, line 2: this ban keeps content "patch" off server "rio" in period 2, and its keep_origin',
    ),
    "pins overfill a disk": (
        [rules("pin,lisbon,film,,", "pin,rio,film,,", "pin,lisbon,patch,,")],
        'servers.csv, line 3: server "lisbon" must hold 450 MB in period 2, with the pins on line 2, line 4 '
        "of rules.csv, but has disk_mb 300",
    ),
    "a pin where there is no disk": (
        [rules("pin,porto,,,")],
        'server "porto" must hold 300 MB in period 1, with the pin on line 2 of rules.csv, but has disk_mb 0',
    ),
    "pins over max_replicas": (
        [with_column("contents.csv", "max_replicas", 1, ""), rules("pin,rio,,,", "pin,lisbon,film,,")],
        'contents.csv, line 2: content "film" has max_replicas 1, but must be on 2 servers in period 1, by '
        "the pins on line 2, line 3 of rules.csv",
    ),
    "more replicas than servers": (
        [with_column("contents.csv", "min_replicas", 3, "")],
        'contents.csv, line 2: content "film" needs 3 replicas in period 1, but only 2 of the 3 servers may '
        "hold it. The others have no room for its 300 MB. Lower min_replicas, or add a server or disk.",
    ),
    "an absurd number of replicas": (
        [with_column("contents.csv", "min_replicas", "1e12", "")],
        "needs 1,000,000,000,000 replicas",
    ),
    "banned everywhere": (
        [rules("ban,rio,film,,", "ban,lisbon,,,")],
        "needs a replica in period 1, but none of the 3 servers may hold it. They are banned on "
        "line 2, line 3 of rules.csv",
    ),
    "too little disk after a ban": (
        [rules("ban,rio,,2,")],
        "the replicas that period 2 needs cannot fit: they take 450 MB, and all disks together have 300 MB, "
        "not counting the servers banned on line 2 of rules.csv",
    ),
    "too little disk in all": (
        [with_column("contents.csv", "min_replicas", 2, 2), ("servers.csv", "rio,1000", "rio,500")],
        "they take 900 MB, and all disks together have 800 MB. Lower min_replicas, or raise disk_mb",
    ),
}


@pytest.mark.parametrize(("edits", "message"), IMPOSSIBLE.values(), ids=IMPOSSIBLE)
def test_impossible_rules_are_explained_by_their_rows(tmp_path, edits, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_instance(write_worked(tmp_path, FORMAT_2, *edits))


def test_rules_in_different_periods_do_not_clash(tmp_path):
    edit = rules("pin,lisbon,film,,1", "ban,lisbon,film,2,", "pin,lisbon,patch,2,")
    assert len(read_instance(write_worked(tmp_path, FORMAT_2, edit)).rules) == 3


def test_a_rule_for_only_a_contents_first_period_is_warned_of(tmp_path):
    with pytest.warns(PoprayWarning, match=r"rules\.csv, line 2: this rule has no effect"):
        read_instance(write_worked(tmp_path, FORMAT_2, rules("ban,rio,patch,0,1")))


def has_placement(disks, contents, rows, period):
    """Tries every placement of one period."""

    def is_allowed(k, held):
        _, origin, first, keep, fewest, most = contents[k]
        if period <= first:
            return held == ({origin} if period == first else set())
        named = [row[:2] for row in rows if row[2] in (None, k) and row[3] <= period <= row[4]]
        obeys = all((server in held) == (rule == "pin") for rule, server in named)
        return obeys and fewest <= len(held) <= most and (origin in held or not keep)

    sets = [{j for j in range(3) if bits >> j & 1} for bits in range(8)]
    options = [[held for held in sets if is_allowed(k, held)] for k in range(len(contents))]
    return any(
        all(
            sum(row[0] for row, held in zip(contents, choice, strict=True) if j in held) <= disk
            for j, disk in enumerate(disks)
        )
        for choice in product(*options)
    )


@pytest.mark.filterwarnings("ignore::popray.PoprayWarning")
def test_random_rules_are_refused_only_if_no_placement_obeys_them():
    def table(names, rows):
        return {name: [row[i] for row in rows] for i, name in enumerate(names.split())}

    refused = 0
    for seed in range(300):
        rng = random.Random(seed)
        pick = rng.choice
        disks = [4, pick([0, 2, 4]), pick([1, 4])]
        contents = [
            (pick([1, 2]), 0, pick([0, 0, 1, 2]), pick([True, False]), pick([1, 1, 2]), pick([2, 3]))
            for _ in range(pick([0, 1, 2, 2]))
        ]
        named = [None, *range(len(contents))]
        rows = [
            (pick(["pin", "ban"]), pick(range(3)), pick(named), *sorted(rng.choices(range(3), k=2)))
            for _ in range(pick(range(5)))
        ]
        try:
            make_instance(
                periods=3,
                servers={"server": [0, 1, 2], "disk_mb": disks}
                | dict.fromkeys(("bandwidth_mbps", "latitude", "longitude"), (1, 1, 1)),
                contents={"content": named[1:]}
                | table("size_mb origin first_period keep_origin min_replicas max_replicas", contents),
                requests=table("content site period max_rate_mbps", []),
                rules=table("rule server content first_period last_period", rows),
            )
        except InputError:
            refused += 1
            assert not all(has_placement(disks, contents, rows, period) for period in range(3)), seed
    assert 30 < refused < 270
