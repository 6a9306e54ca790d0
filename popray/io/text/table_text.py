"""The text of a table's file. A workbook or a Markdown table is converted to CSV."""

from contextlib import closing
from pathlib import Path

from popray.io.text.encodings import decode, line_blocks, read_text
from popray.io.text.markdown_tables import has_markdown_table, markdown_as_csv
from popray.io.text.streams import Chunks, is_parquet
from popray.io.text.workbooks import is_workbook, workbook_as_csv

_SAMPLE_BYTES = 1 << 16


def is_text_file(path: Path) -> bool:
    return not (path.is_dir() or is_parquet(path) or is_workbook(path))


def table_blocks(path: Path, size: int) -> Chunks:
    """Blocks of whole lines, each of about `size` bytes."""
    if (text := _converted(path)) is None:
        yield from line_blocks(path, size)
        return
    begin = 0
    while begin < len(text):
        end = text.find(b"\n", begin + size) + 1 or len(text)
        yield text[begin:end]
        begin = end


def table_text(path: Path) -> str:
    text = _converted(path)
    return read_text(path) if text is None else text.decode()


def _converted(path: Path) -> bytes | None:
    if is_workbook(path):
        return workbook_as_csv(path)
    if ".csv" in path.suffixes:  # where a quoted name might hold anything
        return None
    with closing(line_blocks(path, _SAMPLE_BYTES)) as blocks:
        is_markdown = has_markdown_table(decode(next(blocks, b"")))
    return markdown_as_csv(read_text(path), path) if is_markdown else None
