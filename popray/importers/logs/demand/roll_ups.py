"""Reports, in which a row stands for many requests and its bytes may be their sum."""

import numpy as np
import pyarrow as pa

from popray.errors import InputError
from popray.importers.logs.demand.spool import Spool, arrays, with_columns

# A content has one size, so whichever reading gives it steadier bytes is right. Each content has one vote.
_VOTES = """
    select count_if(as_sum < as_each / 2), count_if(as_each < as_sum / 2), min(least) < max(most) from (
        select min(count) as least, max(count) as most,
            ln(greatest(max(sent), max(stated)) / least(min(sent), min(stated))) as as_each,
            ln(greatest(max(sent / count), max(stated)) / least(min(sent / count), min(stated))) as as_sum
        from (select *, nullif(nullif(size, 0), sent) as stated from lines)
        where may_be_sum and sent > 0 and not is_range group by key)"""


def divide_sums(spool: Spool, column: str | None, where: str) -> bool:
    """Divide the bytes by the counts if they are sums, and say whether. `column` is their header, if any."""
    for_sum, for_each, counts_vary = (
        spool.table(_VOTES, lambda rows: rows.drop_columns(["name", "query"])).to_pylist()[0].values()
    )
    if column and counts_vary and for_sum == for_each:
        raise InputError(
            f"{where}: nothing shows whether {column} is the sum of a row's requests, or is per request. Add "
            f"--column total_bytes={column} or --column bytes={column}."
        )
    if are_sums := (for_sum or 0) > (for_each or 0):
        spool.apply(_divided)
    return bool(are_sums)


def _divided(rows: pa.RecordBatch) -> pa.RecordBatch:
    count, sent, size, may_be_sum = arrays(rows, "count sent size may_be_sum")
    each = np.where(may_be_sum, sent / count, sent)
    return with_columns(rows, sent=each, size=np.where(size == sent, each, size))
