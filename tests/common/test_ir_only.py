import numba
import pytest
from numba.core import codegen, compiler

from popray.common import ir_only
from popray.common.compiled import inner


@pytest.mark.parametrize("is_known", [True, False], ids=["known numba", "unknown numba"])
def test_only_the_caller_becomes_machine_code_unless_numba_has_changed(is_known, monkeypatch):
    if not is_known:
        monkeypatch.setattr(ir_only, "_OVERRIDDEN", ("_renamed_in_a_later_numba",))
    assert (ir_only.ir_only_compiler() is compiler.Compiler) != is_known
    numba.njit(lambda: 0)()  # numba compiles its own helpers on first use
    finalised, finalise = [], codegen.JITCodeLibrary._finalize_final_module
    monkeypatch.setattr(
        codegen.JITCodeLibrary,
        "_finalize_final_module",
        lambda one: finalised.append(one.name) or finalise(one),
    )

    @inner
    def square(x):
        return x * x

    @inner
    def sum_of_squares(x, y):
        return square(x) + square(y)

    @numba.njit(_nrt=False)
    def caller(x, y):
        return sum_of_squares(x, y) - square(2)

    assert (caller(3, 4), caller(0.5, 4)) == (21, 12.25)
    names = {name.rpartition(".")[2] for name in finalised}
    assert names == ({"caller"} if is_known else {"caller", "square", "sum_of_squares"})
