"""Compiling the bound's kernels, which a run that asks for no bound never needs."""

from collections.abc import Callable

from popray.cdn.bound.ascent import Ascent
from popray.cdn.model.sample import sample_instance
from popray.common.budget import Budget
from popray.common.compiled import compile_once


def ensure_compiled(notify: Callable[[], object]) -> None:
    """`notify` is called first if this takes long."""
    compile_once(__name__, Ascent(sample_instance(), Budget()).run, notify)
