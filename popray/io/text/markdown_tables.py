"""A table drawn with pipes, as in Markdown, Org and database shells."""

import re
from pathlib import Path

from popray.errors import InputError

# The line below a header, in any of those styles.
_RULE = r"(?=.*[|+])(?=.*(?:--|:-|-:))[-|+: \t]+\r?$"
HEADER = re.compile(rf"^.*\|.*\n{_RULE}", re.M)


def markdown_rows(text: str, path: Path) -> list[list[str]]:
    """The cells on each line. Tables with the same header are one table, and other lines have none."""
    from markdown_it import MarkdownIt

    lines = text.split("\n")
    rows: list[list[str]] = [[] for _ in lines]
    rules = {number for number, line in enumerate(lines) if re.match(_RULE, line)}
    plain = [line.strip() * ("|" in line and number not in rules) for number, line in enumerate(lines)]
    for below in sorted(number for number in rules if number and plain[number - 1]):
        plain[below] = "|--" * len(re.split(r"(?<!\\)\|", plain[below - 1].strip("|")))
    header, row = list[str](), list[str]()
    parser = MarkdownIt("zero").enable(["table", "emphasis", "backticks", "link", "escape"])
    for token in parser.parse("\n".join(plain)):
        if token.type == "tr_open" and token.map:
            number, row = token.map[0], []
        elif token.type == "inline":
            row.append("".join(child.content for child in token.children or ()))
        elif token.type == "tr_close" and number not in rules and row != header:
            rows[number] = list(row)
        elif token.type == "thead_close" and (header := header or list(row)) != row:
            raise InputError(
                f"{path}, line {number + 1}: a second table begins here, with other columns. "
                "Keep one table in the file."
            )
    return rows
