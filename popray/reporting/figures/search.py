"""Figures of a search. They need only its trace, so they work for any problem."""

from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from popray.errors import InputError
from popray.io.folders.uris import parse_location
from popray.io.plans import read_summary
from popray.popmusic.trace import without_drafts
from popray.reporting.figures import style
from popray.solving.folder import read_trace

OUTCOMES = {
    "gain": ("gain", style.BLUE),
    "none": ("no gain", style.GREY),
    "conflict": ("conflict", style.ORANGE),
    "lost": ("worker lost", style.INK),
    "error": ("error", style.PINK),
}
_MAX_BARS, _MAX_LANES, _BINS, _MAX_POINTS = 600, 12, 60, 1500


def cost_over_time(run: Any, ax: Axes | None = None) -> Axes:
    """The master's cost against time, with the bound where one was proved."""
    ax, (trace, summary) = style.axes(ax), _trace_and_summary(run)
    seconds, cost = _downsampled(trace, "cost")
    ax.step(seconds, cost, where="post", color=style.BLUE)
    ax.plot(seconds[[0, -1]], cost[[0, -1]], "o", color=style.BLUE, markersize=4)
    if summary.get("bound"):
        style.legend_below(ax, [ax.axhline(summary["bound"], color=style.INK, ls=":")], ["lower bound"])
    _time_axis(ax, trace, "cost")
    style.plain_numbers(ax.yaxis)
    return ax


def gap_over_time(run: Any, ax: Axes | None = None) -> Axes:
    """How far the master's cost is above the best known, against time."""
    ax, (trace, summary) = style.axes(ax), _trace_and_summary(run)
    (seconds, cost), best = _downsampled(trace, "cost"), summary["best_known"]
    ax.step(seconds, (cost - best) / abs(best), where="post", color=style.BLUE)
    style.legend_below(ax, [ax.axhline(0, color=style.INK, ls=":")], ["best known"])
    _time_axis(ax, trace, "gap")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def queue_size(run: Any, ax: Axes | None = None) -> Axes:
    """The number of seeds in O against time."""
    ax, (trace, _) = style.axes(ax), _trace_and_summary(run)
    ax.step(*_downsampled(trace, "queued"), where="post", color=style.BLUE, linewidth=1)
    _time_axis(ax, trace, "seeds in O")
    ax.set_ylim(0, 1.05 * max(1, pc.max(trace["queued"]).as_py()))
    style.plain_numbers(ax.yaxis, whole=True)
    return ax


def workers(run: Any, ax: Axes | None = None) -> Axes:
    """A timeline of each worker's subproblems, by outcome. With too many, the busy workers by outcome."""
    ax, (trace, _) = style.axes(ax), _trace_and_summary(run)
    jobs = trace.filter(pc.is_in(trace["event"], pa.array(list(OUTCOMES))))
    event, end = np.array(jobs["event"].to_pylist()), jobs["seconds"].to_numpy()
    begin, names = end - jobs["worker_seconds"].to_numpy(), jobs["worker"].to_pylist()
    lanes = {name: lane for lane, name in enumerate(dict.fromkeys(names))}
    present = [outcome for outcome in OUTCOMES if outcome in event]
    if len(jobs) <= _MAX_BARS and len(lanes) <= _MAX_LANES:
        _draw_lanes(ax, event, begin, end, np.array([lanes[name] for name in names]), present)
        numbers = count(1)
        # A worker's name includes its host name, which a shared report should not reveal.
        style.name_rows(ax, [f"worker {next(numbers)}" if ":" in name else name for name in lanes])
        _time_axis(ax, trace, "")
    else:
        sampling_factor = max(1.0, pc.max(trace["subproblem"]).as_py() / len(jobs))
        _draw_stacks(ax, event, begin, end, sampling_factor, present)
        _time_axis(ax, trace, "workers busy")
    if present:
        patches = [Patch(color=OUTCOMES[outcome][1]) for outcome in present]
        style.legend_below(ax, patches, [OUTCOMES[outcome][0] for outcome in present])
    return ax


def _draw_lanes(ax: Axes, event: Any, begin: Any, end: Any, lane: Any, present: list[str]) -> None:
    for outcome in present:
        matching, colour = event == outcome, OUTCOMES[outcome][1]
        for row in np.unique(lane[matching]):
            here = matching & (lane == row)
            spans = list(zip(begin[here], (end - begin)[here], strict=True))
            ax.broken_barh(spans, (row - 0.3, 0.6), color=colour, linewidth=0)
        if outcome not in ("gain", "none"):  # rare, and perhaps too short to see
            ax.plot(end[matching], lane[matching] - 0.38, "v", color=colour, markersize=4)
    ax.set_ylim(lane.max(initial=0) + 0.6, -0.6)


def _draw_stacks(
    ax: Axes, event: Any, begin: Any, end: Any, sampling_factor: float, present: list[str]
) -> None:
    edges, below = np.linspace(0, end.max(), _BINS + 1), np.zeros(_BINS)
    for outcome in present:
        matching, colour = event == outcome, OUTCOMES[outcome][1]
        worked = np.clip(edges[:, None] - begin[matching], 0, (end - begin)[matching]).sum(axis=1)
        above = below + sampling_factor * np.diff(worked) / np.diff(edges)
        ax.stairs(above, edges, baseline=below, fill=True, color=colour)
        if outcome in ("lost", "error"):
            marked = end[matching][:_MAX_BARS]
            ax.plot(marked, np.zeros_like(marked), "^", color=colour, clip_on=False)
        below = above


def _trace_and_summary(run: Any) -> tuple[pa.Table, dict[str, Any]]:
    if hasattr(run, "summary"):
        trace, summary = getattr(run, "trace", None), run.summary() if callable(run.summary) else run.summary
    else:
        trace, summary = read_trace(parse_location(run)), read_summary(parse_location(run))
    if trace is None:
        raise InputError("This plan has no trace of a search. Give the result of `solve`, or its folder.")
    return without_drafts(trace), summary


def _downsampled(trace: pa.Table, column: str) -> tuple[Any, Any]:
    rows = np.unique(np.linspace(0, len(trace) - 1, min(len(trace), _MAX_POINTS)).round().astype(int))
    return trace["seconds"].to_numpy()[rows], trace[column].to_numpy()[rows]


def _time_axis(ax: Axes, trace: pa.Table, label: str) -> None:
    ax.set(xlabel="time (s)", ylabel=label, xlim=(0, 1.03 * max(pc.max(trace["seconds"]).as_py(), 1e-3)))
    style.plain_numbers(ax.xaxis)
