"""Query strings. Most hold sessions and signatures, but some name the file, as in `download.php?id=7`."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.checker.pairs import find
from popray.common.sql import select
from popray.importers.logs.demand.sizes import SizeClasses, size_steps
from popray.importers.logs.demand.spool import Spool, with_columns
from popray.importers.logs.kernels import Totals, hashes
from popray.io.text.numbers import empty_as_null

_SCRIPT = r"(?i)(/[^./]*|\.(php\d?|as[hp]x?|cgi|jsp|cfm|pl|do|action))$"
_THINGS = "file|path|object|asset|video|doc|document|image|media|package|attachment"
_NAMING = rf"(\w*[-_])?({_THINGS})[-_]?(id|name)?|id|url"
_PERSONAL = re.compile(
    r"(?i).*(token|sig|sess|auth|secret|passw|credential|expir|policy|nonce|mail|user|client|utm_|clid"
    r"|x-amz|x-goog|key-?pair|api.?key|hmac|hdn|cache|bust|rand).*"
    r"|_|t|ts|time|timestamp|cb|ip|sid|uid|md5|s[etpvr]|e"
)
_VERSIONS = ("v", "ver", "version", "rev", "hash")  # after a file's own name, they only defeat caches
_MOST_PATHS, _MOST_ROWS = 20_000, 40  # that are examined, and of each

_SAMPLES = f"""select key, any_value(name) as name,
    min_by([coalesce(query, ''), step::text], hash(position), {_MOST_ROWS}) as rows from lines group by key"""
_KEPT = """nullif(array_to_string(list_sort(list_filter(string_split(query, '&'),
    lambda part: list_contains(kept, split_part(part, '=', 1)))), '&'), '')"""


def keep_all_queries(spool: Spool) -> None:
    spool.apply(lambda rows: _renamed(rows, empty_as_null(rows["query"])))


def keep_naming_queries(spool: Spool, classes: SizeClasses) -> int:
    """Add to names the parameters that choose the file. Returns how many paths have any."""
    path = (paths := Totals()).add(classes.first_lines("key").to_numpy())
    is_script = pc.match_substring_regex(classes.first_lines("name"), _SCRIPT).to_numpy()
    is_suspect = (np.bincount(path, classes["high"] > 0) > 1) | (np.bincount(path, is_script) > 0)
    if not is_suspect.any():
        return 0
    busiest = np.argsort(-np.bincount(path, classes["requests"])[is_suspect], kind="stable")[:_MOST_PATHS]
    suspects = np.sort(paths.keys[is_suspect][busiest])

    def of_suspects(rows: pa.RecordBatch) -> pa.RecordBatch:
        rows = rows.filter(find(suspects, rows["key"].to_numpy()) >= 0)
        return with_columns(rows.select(["key", "name", "query", "position"]), step=size_steps(rows))

    found = {
        each["key"]: sorted(kept)
        for each in spool.table(f"{_SAMPLES} having count(query) > 0 order by key", of_suspects).to_pylist()
        if (kept := _naming_parameters(each["rows"], bool(re.search(_SCRIPT, each["name"]))))
    }
    if found:
        named, parameters = np.array(list(found)), pa.array([*found.values(), []])

        def with_parameters(rows: pa.RecordBatch) -> pa.RecordBatch:
            kept = parameters.take(find(named, rows["key"].to_numpy()) % len(parameters))
            return _renamed(rows, *select(_KEPT, query=rows["query"], kept=kept))

        spool.apply(with_parameters)
    return len(found)


def _renamed(rows: pa.RecordBatch, query: pa.Array) -> pa.RecordBatch:
    name = pc.binary_join_element_wise(rows["name"], query, "?", null_handling="skip")
    return with_columns(rows, name=name, key=hashes(name))


def _naming_parameters(rows: Iterable[list[str]], is_script: bool) -> set[str]:
    """The parameters that explain why a path has several sizes, and a script's that are named like `file`."""
    lines = [(dict(part.partition("=")[::2] for part in query.split("&")), int(size)) for query, size in rows]
    names = {name for values, _ in lines for name in values if name and not _PERSONAL.fullmatch(name)}
    telling = {name for name in names if is_script and re.fullmatch(_NAMING, name, re.I)}
    constant = {name for name in names if len({values.get(name) for values, _ in lines}) == 1}
    sized = [(values, size) for values, size in lines if size]
    repeats = len(sized) - len({size for _, size in sized})

    def follows_size(name: str) -> bool:
        """A session's value is new on each line, also where the size is not."""
        alike = len(sized) - len({(values.get(name), size) for values, size in sized})
        return 2 * alike >= repeats > 0 or (repeats == 0 and len(sized) > 3)

    def whole_share(kept: Collection[str]) -> float:
        """The share of lines that have the largest size of their name."""
        sizes = defaultdict(list)
        for values, size in sized:
            sizes[tuple(values.get(name) for name in kept)].append(size)
        return sum(size >= max(each) - 1 for each in sizes.values() for size in each) / max(1, len(sized))

    kept = telling | set(filter(follows_size, names - constant - set(_VERSIONS * (not is_script))))
    for name in sorted(kept - telling):
        if whole_share(kept - {name}) >= whole_share(kept):
            kept.remove(name)
    kept = kept if whole_share(kept) >= 0.7 else telling
    return kept | constant if kept else kept
