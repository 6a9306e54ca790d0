"""Two numba compilers that leave out work which gains nothing at run time.

A kernel links in LLVM's intermediate representation (IR) of every function that it calls, and optimises the
whole. Numba would first also optimise each of those functions and turn it into machine code that nothing ever
runs. It would also optimise a kernel's wrapper, which is long, and does little but ask Python for arrays.
Leaving both out saves over a third of the time to compile. It relies on numba's internals, so it is done only
where they are as expected.
"""

from typing import Any

from numba.core import codegen, compiler

_OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "add_ir_module")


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


class _KernelLibrary(codegen.JITCodeLibrary):
    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name == "wrapper":
            for function in ir_module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")  # which LLVM demands beside optnone
                    function.attributes.add("optnone")
        super().add_ir_module(ir_module)


class _KernelCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), "popray kernel")
        self.state.library.enable_object_caching()


def ir_only_compiler() -> Any:
    """The `pipeline_class` for a function that only compiled code calls."""
    return _IrCompiler if _is_numba_known() else compiler.Compiler


def kernel_compiler() -> Any:
    """The `pipeline_class` for a function that Python calls."""
    return _KernelCompiler if _is_numba_known() else compiler.Compiler


def _is_numba_known() -> bool:
    return all(hasattr(codegen.JITCodeLibrary, name) for name in _OVERRIDDEN)
