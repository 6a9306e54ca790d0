"""`popray.import_logs`"""

from collections.abc import Iterable, Mapping
from datetime import datetime

from popray.importers.imported import Imported
from popray.importers.logs.options import LogOptions
from popray.importers.logs.steps import File, import_logs_from, inputs_of
from popray.io.folders.uris import PathLike


def import_logs(
    paths: File | Iterable[File],
    *,
    period: float | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    top: int = LogOptions.top,
    disk: float | None = None,
    bandwidth: float | None = None,
    copy_price: float | None = None,
    origin: str | None = None,
    site: str | None = None,
    sites: File | None = None,
    like: Imported | PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    date_format: str | None = None,
    keep_query: bool = False,
    ignore_host: bool = False,
    latency: File | None = None,
    topology: File | None = None,
    unit: str | None = None,
    rtt_column: str | None = None,
    match: Mapping[str, str] | None = None,
    storage_per_gb_month: float | None = None,
    egress_per_gb: float | None = None,
    copy_per_gb: float | None = None,
    ms_price: float | None = None,
    min_replicas: int | None = None,
    log_format: str | None = None,
    sizes: File | None = None,
    default_rtt: float | None = None,
    keep_repeats: bool = False,
    skip_unreadable: bool = False,
) -> Imported:
    """Make an instance from access logs or traces, or folders of them.

    The keywords are the flags of `popray import logs`. The result also says what was read, skipped and
    assumed. Raises `InputError` for a file in no known format, or if no line is demand.
    """
    keywords = dict(locals())
    return import_logs_from(keywords.pop("paths"), inputs_of(keywords))
