"""A numba pipeline for functions that only compiled code calls.

numba optimises each function, and makes machine code for it, together with everything that it calls. A
chain of calls seven deep is thus built seven times. This pipeline stops at LLVM's intermediate code,
and leaves the rest to the kernel at the top. It reaches into numba, so it is used only with the
releases that it was tried on; with others, compiling just takes longer.
"""

from typing import Any

import numba
from numba.core.compiler import Compiler

_TRIED = ((0, 68),)


class _Deferred(Compiler):
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        state: Any = self.state
        state.targetctx = state.targetctx.subtarget()
        library = state.library = state.targetctx.codegen().create_library("inner")
        library.enable_object_caching()
        library._optimize_functions = lambda module: setattr(
            module, "data_layout", library.codegen._data_layout
        )
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # The dispatcher files a function under its entry point: any built-in of its own will do.
        state.targetctx.get_executable = lambda *_: [].copy


class _Finishing(Compiler):
    """For kernels: marks what they call as private, so that LLVM may drop the arguments it does not use."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        state: Any = self.state
        library = state.library = state.targetctx.codegen().create_library("kernel")
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def privately() -> None:
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr" and not function.is_declaration:
                    function.linkage = "internal"
            optimise()

        library._optimize_final_module = privately


_USABLE = tuple(int(part) for part in numba.__version__.split(".")[:2]) in _TRIED
INNER_PIPELINE = _Deferred if _USABLE else Compiler
KERNEL_PIPELINE = _Finishing if _USABLE else Compiler
