"""A numba compiler that stops at LLVM's intermediate representation (IR).

A kernel links in the IR of every function that it calls, and optimises the whole. Numba would first also
optimise each of those functions and turn it into machine code that nothing ever runs. Leaving that out takes
a third off the time to compile. It relies on numba's internals, so it is used only where they are as
expected.
"""

from typing import Any

from numba.core import codegen, compiler

_OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")


class _IrLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _IrCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        target = self.state.targetctx  # this compiler's own copy
        self.state.library = _IrLibrary(target.codegen(), "popray")
        target.get_executable = _placeholder_entry_point


def _placeholder_entry_point(library: _IrLibrary, *_: object) -> Any:
    """Numba files a function under its entry point, which must be a distinct builtin. It is never called."""
    library.finalize()
    return [].copy


def ir_only_compiler() -> Any:
    """The `pipeline_class` for a function that only compiled code calls."""
    is_known = all(hasattr(codegen.JITCodeLibrary, name) for name in _OVERRIDDEN)
    return _IrCompiler if is_known else compiler.Compiler
