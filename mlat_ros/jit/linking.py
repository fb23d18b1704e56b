"""Has Numba optimise an entry point once, as a whole, in half the time. This is private API.

Numba turns every function into machine code, together with all that it calls, and does so again
at each level above it. Here the functions stay as they were lowered until the entry links them.
They then cannot be called by themselves, so this is only for a worker, which runs nothing.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target


class _CodegenWithoutEnvironment:
    """The code generator, for a function that has no address to write its environment to."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, *_: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _Library(JITCodeLibrary):
    entry = ""

    @property
    def codegen(self) -> Any:
        return (
            self._codegen if self.name == self.entry else _CodegenWithoutEnvironment(self._codegen)
        )

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return int(super().get_pointer_to_function(name)) if self.name == self.entry else 0

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
        passes.run(self._final_module, builder)

    def finalize(self) -> None:
        if self.name == self.entry:
            self._link_callees()
            super().finalize()
        self._finalized = True

    def _link_callees(self) -> None:
        called: dict[Any, None] = {}
        waiting: list[Any] = self._linking_libraries
        while waiting:
            if (library := waiting.pop()) not in called:
                called[library] = None
                waiting += library._linking_libraries if isinstance(library, _Library) else []
        own = {function.name for function in _defined(self._final_module)}
        for library in called:
            module = library._final_module.clone()
            for function in _defined(module):
                if function.linkage == llvm.Linkage.external:
                    function.linkage = "weak_odr"  # Kept, even if nothing calls it yet.
            self._final_module.link_in(module)
        for function in _defined(self._final_module):
            if function.name not in own and function.linkage == llvm.Linkage.weak_odr:
                function.linkage = "internal"  # So that unused arguments are not even passed.


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


def optimise_once(entry: str) -> None:
    """Apply to this process, in which `entry` names the next function to be compiled whole."""
    cpu_target.target_context.refresh()
    _Library.entry = entry
    cpu_target.target_context.codegen()._library_class = _Library
