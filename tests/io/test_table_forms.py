"""The worked example, with its latency table as other tools save it."""

import gzip
import uuid
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest

import popray
from popray import InputError, PoprayWarning
from popray.io import limits
from popray.submitting.uploads import JobUploads
from tests.io.worked import FILES, write_worked

pytestmark = pytest.mark.filterwarnings("error")

CSV = FILES["latency.csv"]
ROWS = [("source", "target", "rtt_ms"), ("rio", "lisbon", 100), ("lisbon", "porto", 10.0)]
TABLE = pa.table(dict(zip(ROWS[0], map(list, zip(*ROWS[1:], strict=True)), strict=True)))
MARKDOWN = (
    "# Links\n\nsource | target | rtt_ms\n:--|:--|--:\n"
    "**rio** | `lisbon` | 100\nlisbon | porto | 10\n\nSee, too.\n"
)
MYSQL = "+--+\n| source | target | rtt_ms |\n+--+\n| rio | lisbon | 100 |\n| lisbon | porto | 10 |\n+--+\n"


@pytest.fixture
def folder(tmp_path):
    return write_worked(tmp_path, ("latency.csv", None, None))


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def assert_has_the_links(place):
    assert sorted(popray.read_instance(place).latency.rtt_ms) == [10, 100]


@pytest.mark.parametrize(
    "files",
    [
        {"Latency.CSV": CSV},
        {"latency.tsv.gz": gzip.compress(CSV.replace(",", "\t").encode())},
        {"latency.md": MARKDOWN},
        {"latency.txt": MYSQL},
        {"latency.csv/0.part": CSV, "latency.csv/1.part": "", "latency.csv/_committed_1": "{}"},
        {
            "latency/source=rio/0.csv": "target,rtt_ms\nlisbon,100\n",
            "latency/source=lisb%6Fn/0.csv": "rtt_ms;target\n10;porto\n",
        },
    ],
    ids=lambda files: next(iter(files)),
)
def test_a_table_is_read_here_from_a_uri_and_on_a_cluster(folder, files):
    write(folder, files)
    assert_has_the_links(folder)
    assert_has_the_links(folder.as_uri())
    uploads = JobUploads()
    uploads.add_instance(folder)
    write(folder, {name: path.read_bytes() for name, path in uploads.files.items()})
    assert_has_the_links(folder / "instance")


def test_a_dataset_of_pyarrows_is_read_as_a_table_and_as_a_network(folder):
    place = folder / "latency.parquet"
    pa.dataset.write_dataset(
        TABLE, place, format="parquet", partitioning=["target"], partitioning_flavor="hive"
    )
    assert_has_the_links(folder)
    assert len(popray.import_latency(place).instance.servers) == 3


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        *(
            ({name: CSV}, "is named like the latency table")
            for name in (
                "latency.json",
                "latencies.csv",
                "latency (1).csv",
                "latency-0001.parquet",
                "latency.ods",
                "Network - latency.csv",
            )
        ),
        ({"latency.tsv": CSV, "latency.md": MARKDOWN}, "has both"),
        ({"latency/_SUCCESS": ""}, "no table in it"),
        ({"latency/0.csv": CSV, "latency/_delta_log/0.json": ""}, "a Delta table"),
        ({"latency/0.csv": CSV, "latency/_temporary/0": ""}, "still being written"),
        ({"latency/0.csv": "rio,lisbon,100\n"}, "0.csv, line 1.*named in a header"),
        (
            {"latency/0.csv": CSV, "latency/1.csv": "source,target,rtt_ms\nrio,faro,1\n"},
            '1.csv, line 2: target "faro"',
        ),
        ({"latency.md": MARKDOWN + "\n|a|b|\n|--|--|\n"}, "line 10: a second table"),
        ({"latency.md": MARKDOWN.replace("100", "far")}, 'line 5: rtt_ms is "far"'),
        ({"latency.xlsx": b"PK\x03\x04"}, "other than a whole .xlsx"),
    ],
)
def test_what_is_named_like_a_table_and_cannot_be_read_is_refused(folder, files, cause):
    write(folder, files)
    with pytest.raises(InputError, match=cause):
        popray.read_instance(folder)


def test_another_form_beside_the_usual_one_is_named_and_never_outlives_it(folder):
    write(folder, {"latency.csv": CSV, "latency.md": MARKDOWN.replace("100", "7")})
    with pytest.warns(PoprayWarning, match=r'"latency.md" is not read'):
        instance = popray.read_instance(folder)
    uploads = JobUploads()
    uploads.add_instance(folder)
    assert "instance/latency.md" not in uploads.files
    assert 100 in instance.latency.rtt_ms
    with pytest.raises(InputError, match=r"holds latency\.md"):
        popray.write_instance(instance, folder)


def test_a_workbook_may_have_a_title_a_margin_and_other_sheets(folder):
    workbook(
        folder / "latency.xlsx", Notes=[["Hello"]], Latency=[["Links"], [], *([None, *row] for row in ROWS)]
    )
    assert_has_the_links(folder)


@pytest.mark.parametrize(
    ("sheets", "cause"),
    [
        ({"a": ROWS, "b": ROWS}, 'several sheets: "a", "b"'),
        ({"a": [*ROWS, ("rio", "porto", "=C2+C3")]}, "cell C4: this formula has no saved value"),
        ({"a": [*ROWS, (), ("rio", "porto", "#DIV/0!")]}, 'line 5: rtt_ms is "#DIV/0!"'),
        ({}, "no sheet with anything"),
    ],
)
def test_a_doubtful_workbook_is_refused(folder, sheets, cause):
    workbook(folder / "latency.xlsx", **sheets)
    with pytest.raises(InputError, match=cause):
        popray.read_instance(folder)


def test_an_oversized_workbook_is_refused_before_it_is_parsed(folder):
    with zipfile.ZipFile(folder / "latency.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(limits.MAX_WORKBOOK_BYTES + 1))
    with pytest.raises(InputError, match="over popray's limit of 100,000,000"):
        popray.read_instance(folder)
    workbook(folder / "latency.xlsx", a=[{"XFD": 1}] * 700)
    with pytest.raises(InputError, match="cells is over popray's limit"):
        popray.read_instance(folder)


def test_uuids_are_spelt_as_text_and_other_names_of_sixteen_bytes_stay(tmp_path):
    ids = [uuid.UUID(int=5), uuid.UUID(int=2**127 + 11)]
    write_worked(tmp_path, ("requests.csv", None, None))
    for stored, names in (
        ([each.bytes for each in ids], map(str, ids)),
        ([b"a" * 16, b"b" * 16], ["a" * 16, "b" * 16]),
    ):
        rows = {"content": ["film"] * 2, "site": ["porto"] * 2, "period": [0, 1], "max_rate_mbps": [20, 20]}
        pq.write_table(
            pa.table({"request": pa.array(stored, pa.binary(16)), **rows}), tmp_path / "requests.parquet"
        )
        assert popray.read_instance(tmp_path).requests.name.to_pylist() == list(names)
