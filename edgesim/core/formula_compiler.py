"""A way to compile formulas that leaves the costly steps to the kernels that call them.

Numba optimises each function, turns it into machine code, and does both again in every caller that
it is linked into. Only a kernel's machine code ever runs, so for a formula both steps are waste.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler

_REPLACED_STEPS = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")


class _LinkedOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A formula's LLVM code, kept as it was generated until a kernel links it in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for function in self._for_callers.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # several callers may each bring a copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so it gets no machine code

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


class FormulaCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's compiler, for functions that only compiled code calls.

    The steps that it replaces are private to Numba. Where a release lacks one, it replaces none.
    """

    def define_pipelines(self) -> Any:
        if all(hasattr(codegen.JITCodeLibrary, step) for step in _REPLACED_STEPS):
            self.state.library = _LinkedOnly(self.state.targetctx.codegen(), "formula")
        return super().define_pipelines()
