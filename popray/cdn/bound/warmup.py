"""Compiling the bound's kernels, which a run that asks for no bound never needs."""

import math
from collections.abc import Callable

from popray.cdn.bound.ascent import Ascent
from popray.cdn.sample import sample_instance
from popray.compiled import compile_once


def ensure_compiled(notify: Callable[[], object]) -> None:
    """`notify` is called first if this takes long."""
    compile_once(__name__, Ascent(sample_instance(), math.inf).run, notify)
