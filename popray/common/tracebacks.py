"""Tracebacks of a user's code, without the frames of popray's that led there."""

import traceback
from types import TracebackType


def own_frames(error: BaseException) -> TracebackType | None:
    """From the first frame that is not popray's, or None if there is none."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith(("popray.", "importlib")):
        frames = frames.tb_next
    return frames


def own_traceback(error: BaseException) -> str:
    """An error of popray's own keeps all its frames."""
    return "".join(traceback.format_exception(None, error, own_frames(error) or error.__traceback__))
