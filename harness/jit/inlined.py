"""Compiles the methods that are only ever inlined, as far as LLVM's code for each alone.

Numba would optimise each method together with all that it calls, and make machine code of it that
nothing runs. The entry that inlines them does both once.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


class _Library(codegen.JITCodeLibrary):
    """It can only be linked into another. Its code has no environment, and so cannot `print`."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class InlinedCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Library(target.codegen(), "inlined"), *rest)
