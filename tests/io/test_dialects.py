"""The worked example costs 1337.5 by hand, however its files were saved."""

import csv
import gzip
import io
import re
import tempfile
import unicodedata
import warnings
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st

from popray.errors import InputError, PoprayWarning
from popray.io.instance.files import read_instance, write_instance
from popray.io.plans import read_plan, write_plan
from popray.io.tables import csv_rows
from popray.library.check import check
from tests.io.test_instances import named_servers
from tests.io.worked import FILES, write_worked

pytestmark = pytest.mark.filterwarnings("error::popray.errors.PoprayWarning")

TABLES = [name for name in FILES if name.endswith(".csv")]


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def in_rows(change):
    return lambda text: text.partition("\n")[0] + "\n" + change(text.partition("\n")[2])


def european(text):
    return text.replace(",", ";").replace(".", ",")


ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
}
FORMS = ENCODINGS | {
    "decimal commas": european,
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands": lambda text: european(text).replace("1000", "1.000,00"),
    "spaced thousands": lambda text: european(text).replace("1000", "1\u00a0000"),
    "unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "bars": lambda text: text.replace(",", "|"),
    "sep line": lambda text: "sep=:\n" + text.replace(",", ":"),
    "title": lambda text: 'The "final" plan,,\n,,\n# Exported: 2024-01-31, by hand\n\n' + text,
    "empty rows": each_line(lambda line: f"{line}\n\n  \n{',' * line.count(',')}"),
    "bare separators": lambda text: text + "," * text.partition("\n")[0].count(",") + "\n",
    "comments": each_line(lambda line: line + "\n# checked"),
    "fence": lambda text: f"```csv\n{text}```\n",
    "trailing separators": each_line(lambda line: line + ",,"),
    "trailing separator in the header": in_header(lambda line: line + ","),
    "trailing separator in the rows": in_rows(each_line(lambda line: line + ",")),
    "index column": each_line(lambda line: "," + line),
    "spaces": lambda text: text.replace(",", " , "),
    "spaces in the rows": in_rows(lambda text: text.replace(",", " , ")),
    "quotes": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "spaces and quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "notes of two lines": each_line(lambda line: line + ',"see\nbelow, ""twice"""'),
    "header in words": in_header(lambda line: line.replace("_", " ").title()),
    "units in brackets": in_header(lambda line: re.sub(r"_(mb|ms|mbps)\b", r" (\1)", line)),
    "whole numbers with a point": lambda text: re.sub(r"(?<=,)(\d+)(?=[,\n])", r"\1.0", text),
    "plus signs": lambda text: re.sub(r",(?=\d)", ",+", text),
}


def saved(folder, forms):
    write_worked(folder)
    for name, form in forms.items():
        data = form(FILES[name])
        (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder


def cost(folder):
    return check(folder, folder / "plan").cost


@pytest.mark.parametrize("form", FORMS)
def test_tables_cost_the_same_in_every_form(tmp_path, form):
    for names in (TABLES, TABLES[::2], TABLES[1::2]):
        assert cost(saved(tmp_path, dict.fromkeys(names, FORMS[form]))) == 1337.5


@pytest.mark.parametrize("form", ENCODINGS)
def test_settings_are_read_in_every_encoding(tmp_path, form):
    assert read_instance(saved(tmp_path, {"instance.toml": ENCODINGS[form]})).periods == 4


def saved_in_code_page(folder, tables, name, page):
    def form(page):
        return lambda text: re.sub(r"\brio\b", name, text).encode(page)

    return saved(folder, {table: form(page if table in tables else "utf-8") for table in TABLES})


@pytest.mark.parametrize(("name", "page"), [("рио", "cp1251"), ("里约表", "gbk"), ("łódź", "cp1250")])
def test_a_name_in_another_code_page_is_refused(tmp_path, name, page):
    message = r"servers.csv, line 2: a name is in an unknown code page.*UTF-8"
    with pytest.warns(PoprayWarning, match="not UTF-8"), pytest.raises(InputError, match=message):
        cost(saved_in_code_page(tmp_path, TABLES, name, page))


@pytest.mark.parametrize("tables", [TABLES, ["servers.csv"], ["latency.csv"]])
def test_windows_1252_gives_the_same_cost_and_a_warning(tmp_path, tables):
    saved_in_code_page(tmp_path, tables, "são", "cp1252")
    with pytest.warns(PoprayWarning, match="is not UTF-8.*Windows-1252"):
        assert cost(tmp_path) == 1337.5


def test_an_accent_matches_however_it_is_stored(tmp_path):
    def form(kind):
        return lambda text: text.replace("lisbon", unicodedata.normalize(kind, "são joão"))

    saved(tmp_path, dict.fromkeys(TABLES, form("NFC")) | {"latency.csv": form("NFD")})
    assert cost(tmp_path) == 1337.5


def test_a_name_that_could_be_either_of_two_is_not_guessed(tmp_path):
    write_worked(tmp_path, ("servers.csv", "porto,0,0", "porto ,0,0\n porto,0,0"))
    with pytest.raises(InputError, match='site "porto" is not in servers'):
        read_instance(tmp_path)


def test_outer_spaces_that_were_written_without_quotes_are_kept(tmp_path):
    write_instance(named_servers([" a"]), tmp_path)
    header = "server,disk_mb,bandwidth_mbps,latitude,longitude\n"
    (tmp_path / "servers.csv").write_text(header + " a,1,1,0,0\n#b ,1,1,0,0\n ,1,1,0,0\n")
    assert names_in(tmp_path) == [" a", "#b ", " "]


@pytest.mark.parametrize(
    ("words", "meaning"), [("TRUE Yes 1 1.0 y WAHR", True), ("FALSE no 0 N faux", False)]
)
def test_flags_have_many_spellings(tmp_path, words, meaning):
    rows = "".join(f"{word}x,1,rio, {word}\n" for word in words.split())
    contents = (
        "contents.csv",
        None,
        "content,size_mb,origin,Keep origin\nfilm,1,rio,\npatch,1,rio,\n" + rows,
    )
    assert set(read_instance(write_worked(tmp_path, contents)).contents.keep_origin[2:]) == {meaning}


def names_in(folder):
    with warnings.catch_warnings(action="ignore", category=PoprayWarning):  # of twins, and of no demand
        return read_instance(folder).servers.name.to_pylist()


NAMES = st.lists(
    st.text(st.sampled_from("'=\t\r\n,;\" #\0\ufeff\u00a0\x1a") | st.characters(codec="utf-8"), min_size=1),
    min_size=1,
    max_size=6,
    unique=True,
)


@settings(max_examples=80)
@given(NAMES, st.sampled_from(["csv", "parquet"]), st.sampled_from([1, 7, 1 << 17]))
def test_any_names_read_back_wherever_the_blocks_end(names, format, block):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_rows, "_BLOCK_BYTES", block)
        write_instance(named_servers(names), folder, format)
        assert names_in(folder) == names
        plan = read_plan(write_worked(Path(folder) / "worked") / "plan")
        held = plan.placement.take([0] * len(names) * 9).set_column(0, "content", pa.array(names * 9))
        write_plan(type(plan)(held, plan.deliveries), folder, format)
        assert read_plan(folder).placement["content"].to_pylist() == names * 9


@given(NAMES, st.sampled_from(",;\t"), st.sampled_from(["utf-8-sig", "utf-16"]))
def test_any_names_are_read_as_another_program_saved_them(names, delimiter, encoding):
    names = ["x" + name for name in names]
    text = io.StringIO()
    header = ["Server", "Disk MB", "Bandwidth Mbps", "Latitude", "Longitude"]
    csv.writer(text, delimiter=delimiter).writerows([header, *([name, 1, 1, 0, 0] for name in names)])
    with tempfile.TemporaryDirectory() as folder:
        write_instance(named_servers(names), folder)
        Path(folder, "servers.csv").write_bytes(text.getvalue().encode(encoding))
        assert names_in(folder) == names


@settings(max_examples=200)
@given(
    st.sampled_from(TABLES),
    st.sampled_from(sorted(FORMS)),
    st.floats(0, 1),
    st.integers(0, 40),
    st.binary(max_size=4) | st.text('",;\n\r\t .-e#', max_size=4).map(str.encode),
)
def test_damage_to_any_form_gives_a_price_or_an_input_error(name, form, where, length, junk):
    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", PoprayWarning)
        folder = saved(Path(temporary), {name: FORMS[form]})
        data = (folder / name).read_bytes()
        start = int(where * len(data))
        (folder / name).write_bytes(data[:start] + junk + data[start + length :])
        try:
            outcome = cost(folder)
        except InputError as error:
            outcome = str(error)
        assert temporary in outcome if isinstance(outcome, str) else outcome > 0
