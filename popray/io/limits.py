"""Limits on the size of input. `docs/files.md` lists each of them."""

import math
import os
from contextlib import suppress

from popray.errors import InputError

MAX_SERVERS = 1_000_000
MAX_CONTENTS = 50_000_000
MAX_PERIODS = 1_000_000
MAX_SITES = 3_000  # in a log's import, or matched to a network: each pair gets a row
MAX_ROWS = 200_000_000  # in any one table

MAX_CELLS = 20_000_000_000  # contents × periods × servers
MAX_SERVER_PERIODS = 200_000_000
MAX_CONTENT_PERIODS = 500_000_000

MAX_COLUMNS = 20_000
MAX_GRID_CELLS = 100_000_000
MAX_PAIRS = 50_000_000  # of a client and a candidate, with a given distance
MAX_WORKBOOK_CELLS = 10_000_000

# Bytes, counted after decompression.
MAX_LINE_BYTES = 1_000_000
MAX_TOML_BYTES = 10_000_000
MAX_WORKBOOK_BYTES = 100_000_000
MAX_TEXT_BYTES = 256_000_000  # for any other text file that is read whole
MAX_COLUMN_BYTES = 2_000_000_000  # an Arrow array of text has 32-bit offsets
MAX_TABLE_BYTES = 8_000_000_000
MAX_STREAM_BYTES = 200_000_000_000

SPLIT_REMEDY = "Check that it is the right file, or split it."
_SHRINK = "Use fewer and longer periods, or fewer contents or servers."


class LimitExceeded(InputError):
    """Raised at once, never collected: reading on would risk running out of memory."""


def require_at_most(count: float, limit: int, what: str, where: object, remedy: str) -> None:
    if count > limit:
        raise LimitExceeded(f"{where}: {count:,.0f} {what} is over popray's limit of {limit:,}. {remedy}")


def require_size(servers: int, contents: int, periods: int, where: object, remedy: str = _SHRINK) -> None:
    """Check each count, and the products that determine the size of a plan's arrays."""
    counts = {"servers": int(servers), "contents": int(contents), "periods": int(periods)}
    for factors, limit in (
        (["servers"], MAX_SERVERS),
        (["contents"], MAX_CONTENTS),
        (["periods"], MAX_PERIODS),
        (["servers", "periods"], MAX_SERVER_PERIODS),
        (["contents", "periods"], MAX_CONTENT_PERIODS),
        (["contents", "periods", "servers"], MAX_CELLS),
    ):
        what = " × ".join(factors)
        if len(factors) > 1:
            what += f" ({' × '.join(f'{counts[factor]:,}' for factor in factors)})"
        require_at_most(math.prod(counts[factor] for factor in factors), limit, what, where, remedy)


def require_memory(needed_bytes: float, what: str, where: object, remedy: str) -> None:
    """Refuse work that needs more memory than this process could get even on an idle machine."""
    if needed_bytes > (available := memory_bytes()):
        raise LimitExceeded(
            f"{where}: {what} takes at least {needed_bytes / 1e9:,.1f} GB of memory, and the limit for this "
            f"process is {available / 1e9:,.1f} GB. {remedy}"
        )


def memory_bytes() -> float:
    available = math.inf
    with suppress(ImportError, ValueError, OSError):  # Windows has no `resource`
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        available = math.inf if cap == resource.RLIM_INFINITY else cap
        available = min(available, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return available
