"""The files that a problem makes of its solution, if it has `write_solution` or `draw_solution`."""

import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from popray.common.tracebacks import own_traceback
from popray.solving.folder import SOLUTION_FILE, SOLUTION_PICTURE

_INCHES, _DOTS_PER_INCH = (8, 8), 175


def can_draw(problem: Any) -> bool:
    return hasattr(problem, "draw_solution") and find_spec("matplotlib") is not None


def solution_files(problem: Any, notes: list[str]) -> dict[str, bytes]:
    """An error in the problem's code becomes a note, so that the search's result is still saved."""
    writers = {SOLUTION_FILE: problem.write_solution} if hasattr(problem, "write_solution") else {}
    if can_draw(problem):
        writers[SOLUTION_PICTURE] = partial(_draw, problem.draw_solution)
    files = {}
    for name, write in writers.items():
        try:
            with tempfile.TemporaryDirectory(prefix="popray-") as folder:
                write(path := Path(folder, name))
                files[name] = path.read_bytes()
        except Exception as error:
            notes.append(f"{name} could not be made.\n{own_traceback(error).rstrip()}")
    return files


def _draw(draw: Callable[[Any], object], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(_INCHES, _DOTS_PER_INCH, layout="constrained")
    draw(figure.subplots())
    figure.savefig(path, pil_kwargs={"compress_level": 3})
