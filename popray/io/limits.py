"""The most that popray reads. `docs/files.md` states each of these."""

import math
import os
from contextlib import suppress

from popray.errors import InputError

MOST_SERVERS = 1_000_000
MOST_CONTENTS = 50_000_000
MOST_PERIODS = 1_000_000
MOST_ROWS = 200_000_000  # of any one table

MOST_CELLS = 20_000_000_000  # contents × periods × servers
MOST_SERVER_PERIODS = 200_000_000
MOST_CONTENT_PERIODS = 500_000_000

MOST_COLUMNS = 20_000
MOST_GRID_CELLS = 100_000_000

# Bytes, counted after decompression.
LONGEST_LINE = 1_000_000
MOST_TOML_BYTES = 10_000_000
MOST_TEXT_BYTES = 256_000_000  # of any other text that is read whole
MOST_COLUMN_BYTES = 2_000_000_000  # an Arrow array of text has 32-bit offsets
MOST_TABLE_BYTES = 8_000_000_000
MOST_STREAM_BYTES = 200_000_000_000

SPLIT_IT = "Check that it is the right file, or split it."
_SHRINK_IT = "Use fewer and longer periods, or fewer contents or servers."


class OverLimit(InputError):
    """Reading stops at once, without a search for other problems."""


def require_at_most(count: float, limit: int, what: str, where: object, remedy: str) -> None:
    if count > limit:
        raise OverLimit(f"{where}: {count:,.0f} {what} is over popray's limit of {limit:,}. {remedy}")


def require_size(
    *, servers: int, contents: int, periods: int, where: object, remedy: str = _SHRINK_IT
) -> None:
    """Each count, and the products by which a plan's arrays are sized."""
    counts = {"servers": int(servers), "contents": int(contents), "periods": int(periods)}
    for factors, limit in (
        (["servers"], MOST_SERVERS),
        (["contents"], MOST_CONTENTS),
        (["periods"], MOST_PERIODS),
        (["servers", "periods"], MOST_SERVER_PERIODS),
        (["contents", "periods"], MOST_CONTENT_PERIODS),
        (["contents", "periods", "servers"], MOST_CELLS),
    ):
        what = " × ".join(factors)
        if len(factors) > 1:
            what += f" ({' × '.join(f'{counts[factor]:,}' for factor in factors)})"
        require_at_most(math.prod(counts[factor] for factor in factors), limit, what, where, remedy)


def require_memory(least_bytes: float, what: str, where: object, remedy: str) -> None:
    """Refuse what is within the limits but cannot fit here, even if nothing else is running."""
    if least_bytes > (most := memory_bytes()):
        raise OverLimit(
            f"{where}: {what} takes at least {least_bytes / 1e9:,.1f} GB of memory, and the limit for this "
            f"process is {most / 1e9:,.1f} GB. {remedy}"
        )


def memory_bytes() -> float:
    most = math.inf
    with suppress(ImportError, ValueError, OSError):  # Windows has no `resource`
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        most = math.inf if cap == resource.RLIM_INFINITY else cap
        most = min(most, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return most
