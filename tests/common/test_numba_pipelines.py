import numba
import pytest
from numba.core import codegen, compiler

from popray.common import numba_pipelines
from popray.common.compiled import inner


@pytest.mark.parametrize("is_known", [True, False], ids=["known numba", "unknown numba"])
def test_only_the_caller_becomes_machine_code_unless_numba_has_changed(is_known, monkeypatch):
    if not is_known:
        monkeypatch.setattr(numba_pipelines, "_OVERRIDDEN", ("_renamed_in_a_later_numba",))
    assert (numba_pipelines.ir_only_compiler() is compiler.Compiler) != is_known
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


def test_of_a_kernel_only_the_wrapper_is_left_unoptimised():
    double = numba.njit(pipeline_class=numba_pipelines.kernel_compiler())(lambda x: 2 * x)
    assert double(4) == 8
    library = double.overloads[double.signatures[0]].library
    unoptimised = [
        function.name
        for function in library.get_defined_functions()
        if any(b"optnone" in attribute for attribute in function.attributes)
    ]
    assert [name.startswith("_ZN7cpython") for name in unoptimised] == [True]
