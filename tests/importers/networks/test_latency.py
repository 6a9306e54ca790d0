import csv
import gzip
import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, strategies as st

from popray import InputError, PoprayWarning
from popray.importers.networks import read_latency
from tests.importers.networks.helpers import saved, trips

MATRIX = ",a,b,c\na,0,10.5,30\nb,10.5,0,15\nc,30,15,0\n"
LONG = "source,target,rtt_ms\na,b,10.5\nb,c,15\na,c,30\n"


def read(folder, text, **options):
    network = read_latency(saved(folder, text), **options)
    return network, trips(network.names, network.links)


LAYOUTS = {
    "matrix": (MATRIX, "abc"),
    "trailing-commas": (MATRIX.replace("\n", ",\r\n"), "abc"),
    "semicolons": (MATRIX.replace(",", ";").replace(".", ","), "abc"),
    "utf-16-tabs": (MATRIX.replace(",", "\t").encode("utf-16"), "abc"),
    "gzip": (gzip.compress(MATRIX.encode()), "abc"),
    "title-line": ("Pings in May\n\nfrom/to" + MATRIX, "abc"),
    "spaces": ("a b c\na 0 10.5 30\nb 10.5 0 15\nc 30 15 0\n", "abc"),
    "no-row-labels": ("a,b,c\n0,10.5,30\n10.5,0,15\n30,15,0\n", "abc"),
    "no-column-labels": ("a,0,10.5,30\nb,10.5,0,15\nc,30,15,0\n", "abc"),
    "shuffled-columns": (",C,A,B\na,30,0,10.5\nb,15,10.5,0\nc,0,30,15\n", "abc"),
    "upper-triangle": (",a,b,c\na,-,10.5,30\nb,,-,15\nc,,,-\n", "abc"),
    "lower-triangle": (",a,b,c\na,0\nb,10.5,0\nc,30,15,0\n", "abc"),
    "missing-column": (",b,c\na,10.5,30\nb,0,15\nc,15,0\n", "abc"),
    "seconds": ("RTT (s),a,b,c\na,0,.0105,.03\nb,.0105,0,.015\nc,.03,.015,0\n", "abc"),
    "awkward-names": (",NA,007,EU\nNA,0,10.5,30\n007,10.5,0,15\nEU,30,15,0\n", ["NA", "007", "EU"]),
    "numeric-names": (",7,8,9\n7,0,10.5,30\n8,10.5,0,15\n9,30,15,0\n", "789"),
    "numeric-names-empty-diagonal": (",1,2,3\n1,,10.5,30\n2,10.5,,15\n3,30,15,\n", "123"),
    "no-labels": ("0 10.5 30\n10.5  0 15\n30 15 0\n", ["n0", "n1", "n2"]),
    "no-labels-empty-diagonal": (",10.5,30\n10.5,,15\n30,15,\n", ["n0", "n1", "n2"]),
    "comment-line": ("# RTT from row to column\n0 10.5 30\n10.5 0 15\n30 15 0\n", ["n0", "n1", "n2"]),
    "long": (LONG, "abc"),
    "long-in-seconds": ("When;Dst;Src;Latency (s)\nx;b;a;0,0105\nx;c;b;0,015\nx;c;a;0,03\n", "abc"),
    "min-avg-max": ("from,to,min,avg,max\na,b,1,10.5,99\nb,c,1,15,99\na,c,1,30,99\n", "abc"),
    "microseconds": ("src,dst,value_us\na,b,10500\nb,c,15000\na,c,30000\n", "abc"),
    "unknown-headers": ("probe,anchor,took\na,b,10.5\nb,c,15\na,c,30\n", "abc"),
    "triples": ("a b 10.5\nb c 15\na c 30\n", "abc"),
    "numeric-triples": ("1 2 10.5\n2 3 15\n1 3 30\n3 1 30\n2 1 10.5\n", "123"),
    "repeats-and-timeouts": (LONG + "a,b,9\na,b,500\nb,c,\nc,a,timeout\n", "abc"),
}


@pytest.mark.parametrize(("text", "names"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_round_trips(tmp_path, text, names):
    network, rtt = read(tmp_path, text)
    a, b, c = names
    assert sorted(network.names) == sorted(names)
    assert [rtt[pair] for pair in ((a, b), (b, a), (b, c), (a, c), (c, a), (b, b))] == [
        10.5,
        10.5,
        15,
        30,
        30,
        0,
    ]


def test_a_long_table_may_be_parquet_with_numbers_for_names(tmp_path):
    table = pa.table({"src": [1, 2, 1], "dst": [2, 3, 3], "p99": [5.0, 7.0, None], "loss": [0, 0, 1]})
    pq.write_table(table, tmp_path / "pings.parquet")
    network = read_latency(tmp_path / "pings.parquet", column="p99")
    assert trips(network.names, network.links)["1", "3"] == 12


def test_directions_and_the_diagonal_are_kept_and_holes_are_filled(tmp_path):
    network, rtt = read(tmp_path, ",a,b,c,d\na,2,10,0,NA\nb,12,0,5,\nc,-1,,0,\nd,,,,0\n")
    assert network.names == ["a", "b", "c"]
    assert [rtt[tuple(pair)] for pair in ("aa", "ab", "ba", "cb", "ac", "ca")] == [2, 10, 12, 5, 15, 17]
    assert sorted(network.summary.skipped.values()) == [1, 9]
    assert network.summary.read["asymmetric_pairs"] == 1
    assert network.summary.assumed.keys() == {"unit", "left out", "one direction", "holes", "diagonal"}


def test_separate_groups_are_bridged_at_the_longest_round_trip(tmp_path):
    network, rtt = read(tmp_path, "source,target,rtt_ms\na,b,10\nb,c,40\nx,y,5\n")
    assert network.summary.read["bridges"] == [{"source": "b", "target": "x", "rtt_ms": 40}]
    assert rtt["a", "y"] == 55


@pytest.mark.parametrize(("unit", "ms"), [("s", 170), ("ms", 0.17)])
def test_the_unit_settles_small_values(tmp_path, unit, ms):
    assert read(tmp_path, "0\t0.17\n0.17\t0\n", unit=unit)[1]["n0", "n1"] == ms


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\t0.17\n0.17\t0\n", "--unit s"),
        ("0\t17000\n17000\t0\n", "--unit us"),
        (MATRIX.replace("15,0", "1S,0"), "line 4.*1S"),
        (LONG.replace("15", "15 ms"), "line 3.*15 ms"),
        (MATRIX.replace("b,10.5,", "b,"), "line 3.*3 cells"),
        (MATRIX.replace("\nb", "\na"), '"a" is repeated'),
        (",Lisbon,Rio\nLisboa,0,90\nRio,90,0\n", 'did you mean "Lisboa"'),
        ("0,1,2,3\n1,0,2,3\n", "2 rows and 4 columns"),
        (",10,20,30\n,,15,25\n,,,35\n,,,\n", "diagonal"),
        ("1 2 10\n2 3 15\n1 3 30\n", "diagonal"),
        ("source,target,a,b\nx,y,1,2\n", "--rtt-column"),
        ("source,target,rtt_ms\n", "no round trip"),
        ("", "network.txt"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


HEADERS = {
    "nothing": [],
    "matrix": ["", "a", "b"],
    "matrix-without-row-labels": ["a", "b", "c", "d"],
    "long-table": ["source", "target", "rtt_ms"],
    "three-unknown-columns": ["probe", "anchor", "took"],
}


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_a_file_with_no_rows_of_values_is_refused(tmp_path, header, delimiter):
    for before, after in [("", ""), ("", "\n\n"), ("Pings\n", "\n# none yet\n")]:
        with pytest.raises(InputError, match=r"network\.txt"):
            read(tmp_path, before + delimiter.join(HEADERS[header]) + after)


@pytest.mark.parametrize("header", HEADERS)
def test_a_parquet_file_with_no_rows_is_refused(tmp_path, header):
    pq.write_table(pa.table({name: [] for name in HEADERS[header]}), tmp_path / "pings.parquet")
    with pytest.raises(InputError, match=r"pings\.parquet"):
        read_latency(tmp_path / "pings.parquet")


@given(
    st.lists(
        st.text("abé東 ,;\"'=-", min_size=1).map(lambda text: f"x{text}y"),
        min_size=2,
        max_size=6,
        unique=True,
    ),
    st.data(),
)
def test_a_written_matrix_reads_back(tmp_path_factory, names, data):
    values = {(a, b): data.draw(st.integers(4, 3000)) / 4 * (a != b) for a in names for b in names}
    text = io.StringIO()
    csv.writer(text).writerows([["", *names], *([a, *(values[a, b] for b in names)] for a in names)])
    assert read(tmp_path_factory.mktemp("matrix"), text.getvalue())[1] == values


def test_a_matrix_of_clients_by_two_regions_is_not_taken_for_triples(tmp_path):
    network, rtt = read(
        tmp_path, "client,east,west\n" + "".join(f"c{n},{n + 1},{n + 50}\n" for n in range(6))
    )
    assert (len(network.names), rtt["c5", "west"]) == (8, 55)


TRIANGLE = "A\nB,10\nC,20,30\nD,40,50,60\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        TRIANGLE,
        "A,,,\nB,10,,\nC,20,30,\nD,40,50,60\n",
        "Pings in May\n" + TRIANGLE.replace(",", "\t"),
        TRIANGLE.replace(",", " "),
        "Pings\nA,0\nB,10,0\nC,20,30,0\nD,40,50,60,0\n",
        "Pings\nA,-\nB,10,-\nC,20,30,-\nD,40,50,60,-\n",
    ],
)
def test_a_lower_triangle_needs_no_diagonal(tmp_path, text):
    network, rtt = read(tmp_path, text)
    assert network.names == list("ABCD")
    assert [rtt[tuple(pair)] for pair in ("AB", "AC", "BC", "AD", "BD", "CD")] == [10, 20, 30, 40, 50, 60]


@pytest.mark.parametrize(
    ("text", "reading", "a_to_b"),
    [("Pings\nA,1\nB,30,2\n", '"Pings" is read as a title', 30), ("A\nB,10\nC,30,15\n", "first node", 10)],
)
def test_a_first_row_that_may_be_a_title_or_a_node_is_warned_of(tmp_path, text, reading, a_to_b):
    with pytest.warns(PoprayWarning, match=f"line 1: .*{reading}"):
        assert read(tmp_path, text)[1]["A", "B"] == a_to_b


@pytest.mark.parametrize(
    "text",
    [
        TRIANGLE.removeprefix("A\n"),
        "# " + TRIANGLE,
        "A,10,20,40\nB,,30,50\nC,,,60\n",
        "A,10,20,40\nB,30,50,\nC,60,,\n",
        "B,C,D\n10,20,40\n,30,50\n,,60\n",
    ],
)
def test_a_triangle_that_lacks_a_node_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"network\.txt, line \d: .*diagonal is not near 0"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "cells", "ms"),
    [
        ("pings,avg_rtt_ms", "10,85", 85),
        ("round_trips,latency", "10,85", 85),
        ("RTTs,min,avg", "10,70,85", 85),
        ("ping_s,avg_rtt_ms", "0.085,70", 85),
        ("delays,loss", "85,0", 85),
        ("pings", "85", 85),
        ("rttus,loss", "850,0", 0.85),
    ],
)
def test_a_plural_is_not_a_time_in_seconds(tmp_path, header, cells, ms):
    assert read(tmp_path, f"source,target,{header}\na,b,{cells}\n")[1]["a", "b"] == ms


def test_a_count_of_pings_is_not_taken_beside_an_unknown_column(tmp_path):
    with pytest.raises(InputError, match="--rtt-column"):
        read(tmp_path, "source,target,pings,took\na,b,10,85\n")


@pytest.mark.parametrize(
    ("corner", "value", "ms"),
    [
        *(
            (corner, 45, 45)
            for corner in ("City (US)", "CITY (US)", "US", "Latency (US)", "aws-us", "Site(s)")
        ),
        *((corner, 450, 0.45) for corner in ("us", "RTT (us)", "RTT_US", "Round trips in us", "City (µs)")),
        ("[s]", 2, 2000),
        ("City (ms)", 0.5, 0.5),
        ("from/to (s)", 0.045, 45),
        ("from/to (us)", 45000, 45),
    ],
)
def test_a_corner_gives_the_unit_only_where_it_means_one(tmp_path, corner, value, ms):
    assert read(tmp_path, f"{corner},a,b\na,0,{value}\nb,{value},0\n")[1]["a", "b"] == ms
