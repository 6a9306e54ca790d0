"""Tracebacks of a user's code, without the frames of popray's that led there."""

import traceback


def own_traceback(error: BaseException) -> str:
    """From the first frame that is not popray's. An error of popray's own keeps all its frames."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith(("popray.", "importlib")):
        frames = frames.tb_next
    return "".join(traceback.format_exception(None, error, frames or error.__traceback__))


def last_line(text: str) -> str:
    """In a traceback, that is the exception and its message."""
    return text.strip().rpartition("\n")[2]
