"""The driver's settings for a CDN run, and the time that the run keeps in reserve for its end."""

from dataclasses import replace

from popray.cdn.model.model import Model
from popray.popmusic.driver_settings import DriverSettings
from popray.run.settings import Settings
from popray.solver.defaults import DEFAULT_R, has_wide_neighbourhoods, is_single_pass, r_multiple

_LARGEST_R = 24
_LONGEST_SHARD_JOB_SECONDS = 60.0
_LEAST_SEARCH_SHARE = 0.75  # of the time limit, however long the end is expected to take


def driver_settings(model: Model, settings: Settings) -> DriverSettings:
    """`settings` must have their defaults filled in."""
    stores, paper, sharded = model.network.stores, settings.preset == "paper", settings.shards != 1
    general = settings.for_driver(stores)
    reserve = _routing_seconds(model) + closing_seconds(model)
    return replace(
        general,
        size=general.size * (2 if sharded else 1),
        largest=_LARGEST_R * r_multiple(len(model.contents)),
        strict=paper or sharded,
        time_limit=max(_LEAST_SEARCH_SHARE * general.time_limit, general.time_limit - reserve),
        refill_queue=general.refill_queue and not paper,
        smallest=DEFAULT_R if has_wide_neighbourhoods(stores, settings) else None,
        paced=settings.variant == "fast" and is_single_pass(stores, settings),
        longest_job_seconds=_LONGEST_SHARD_JOB_SECONDS if sharded else general.longest_job_seconds,
    )


def _routing_seconds(model: Model) -> float:
    """An estimate of the final routing's time, less the second that it may take past the limit."""
    return max(0.0, 8e-6 * float(model.requests["due_periods"].sum()) - 1.0)


def closing_seconds(model: Model) -> float:
    """An estimate of the last checkpoint, the check and the writing, less 1.5 s allowed past the limit."""
    return max(0.0, 6e-6 * float(model.requests["due_periods"].sum()) - 1.5)
