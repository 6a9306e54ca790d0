"""Any log gives an instance or an `InputError`, and no output contains a client's address."""

import gzip
import json
import random
import warnings
from collections import Counter

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hypothesis import given, strategies as st

from popray import InputError, import_logs, read_instance, write_instance
from tests.importers.logs.sample_logs import CLIENT, WRITERS, Hit, combined, demand, trace

SEEDS = 40
HITS = [Hit(7 * n, f"/{n % 3}?from={CLIENT}", 100 + n, ["FRA", "NRT"][n % 2]) for n in range(8)]
PIECES = [
    *(bytes([byte]) for byte in b'\0\t\n\r ",;-#{}[]\\/:?9\xff\xc3'),
    b"1e999",
    b"9" * 30,
    b"\\udc00",
    b"nan",
]


def import_with_output(path, **options):
    """Return the import, or None if it fails, and all the text that the user could see."""
    imported = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            imported = import_logs(path, **options)
        except InputError as error:
            words = [str(error)]
        else:
            instance = imported.instance
            words = [json.dumps(imported.summary(), allow_nan=False)]
            words += instance.contents.name.to_pylist() + instance.servers.name.to_pylist()
    assert {each.category.__name__ for each in caught} <= {"PoprayWarning"}
    return imported, "\n".join(words + [str(each.message) for each in caught])


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at = rng.randrange(len(data) + 1)
        other = data[rng.randrange(len(data) + 1) :][: rng.randrange(40)]
        data = (
            data[:at] + rng.choice([b"", other, *rng.sample(PIECES, 3)]) + data[at + rng.choice([0, 1, 9]) :]
        )
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.2 else data


def parquet(hits):
    sink = pa.BufferOutputStream()
    pq.write_table(pyarrow.csv.read_csv(pa.BufferReader(trace(hits).encode())), sink)
    return sink.getvalue().to_pybytes()


def gzipped(hits):
    return gzip.compress(combined(hits).encode(), mtime=0)


@pytest.mark.parametrize("write", [*WRITERS, parquet, gzipped])
def test_a_damaged_log_has_every_line_counted_or_gives_an_input_error(tmp_path, write):
    whole = write(HITS)
    for seed in range(SEEDS):
        data = damaged(whole.encode() if isinstance(whole, str) else whole, random.Random(seed))
        (tmp_path / "log").write_bytes(data)
        imported, words = import_with_output(tmp_path / "log", keep_query=seed % 2 == 0)
        assert CLIENT not in words, seed
        if imported:
            assert imported.read["kept"]["lines"] + sum(imported.skipped.values()) == imported.read["lines"]


@pytest.mark.parametrize(
    "path",
    [
        *(f"/where/{CLIENT}.json", f"/a?ip={CLIENT}&b=1", "/a?ip=203%2E0%2E113%2E77", "/a?ip=2001:db8::7"),
        "/u/2001%3Adb8%3A0%3A0%3A0%3A0%3A0%3A7/",
    ],
)
def test_a_name_with_an_address_is_not_written_but_its_demand_is_kept(load, path):
    imported = load(combined([Hit(path=path)]), keep_query=True)
    assert demand(imported) == {("(contents that stay at the origin)", "FRA", 0): 1}
    assert imported.instance.groups.member.to_pylist() == [None]
    assert imported.instance.contents.max_replicas.tolist() == [1]


def test_what_looks_like_a_version_is_an_address_if_a_client_has_it(load):
    log = combined([Hit(path="/ip/10.1.2.3"), Hit(path="/app/10.1.2.4/setup.exe")]).replace(
        CLIENT, "10.1.2.3"
    )
    names = load(log).instance.contents.name.to_pylist()
    assert names == ["/app/10.1.2.4/setup.exe", "(contents that stay at the origin)"]


@pytest.mark.parametrize(
    "name",
    ["/rails-4.2.7.1.gem", "/chrome/1.0.154.53/setup.exe", "/120.0.6099.109/", "/Db::Base", "/at/12:30:45"],
)
def test_a_version_stays_in_its_name(load, name):
    assert load(combined([Hit(path=name)]), keep_query=True).instance.contents.name.to_pylist() == [name]


@pytest.mark.parametrize(
    "text",
    [
        f"{CLIENT},2026-03-02,/a\n" * 3,
        f"time,url,site\n1,/a,{CLIENT}\n",
        f"time,url,host\n1,/a,{CLIENT}\n1,/a,someone.example.net\n",
        f"time,url\n1,/caf\xe9?{CLIENT}\n",
        f'{{"{CLIENT}": 1}}\n',
    ],
)
def test_no_message_repeats_a_client(tmp_path, text):
    (tmp_path / "log").write_bytes(text.encode("cp1252"))
    words = import_with_output(tmp_path / "log")[1]
    assert CLIENT not in words
    assert "someone" not in words


NAMES = st.text(st.characters(categories=["L", "P", "S"], exclude_characters="?:./"), min_size=1, max_size=8)


@given(st.lists(st.tuples(st.integers(0, 599), NAMES.filter("-".__ne__)), min_size=1, max_size=20))
def test_any_names_in_any_order_are_counted_and_read_back(tmp_path_factory, requests):
    folder = tmp_path_factory.mktemp("names")
    (folder / "log").write_text("".join(json.dumps({"ts": at, "key": name}) + "\n" for at, name in requests))
    imported = import_logs(folder / "log", site="FRA", period=60, start="0", date_format="%s")
    assert demand(imported) == Counter((name, "FRA", at // 60) for at, name in requests)
    write_instance(imported.instance, folder / "out")
    assert read_instance(folder / "out").contents.name == imported.instance.contents.name
