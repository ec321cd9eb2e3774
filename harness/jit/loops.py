"""Compiles the loops of an ingest, which run beside other threads and must load quickly."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from harness.jit.disk_cache import DiskCache, code_digest
from harness.jit.inlined import InlinedCompiler

Function = TypeVar("Function", bound=Callable[..., Any])


class _AllocatingCache(DiskCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """These loops make arrays, so they need Numba's allocator, though none of its imports."""
        rtsys.initialize(context)
        return super().load_overload(signature, context)


def loop(function: Function) -> Function:
    """As `njit(cache=True, nogil=True)`, but loaded from disk a quarter of a second sooner."""
    function.__qualname__ += f"_{code_digest(function.__module__)}"
    compiled: Any = numba.njit(nogil=True)(function)
    with suppress(RuntimeError):  # No folder is writable.
        compiled._cache = _AllocatingCache(function)
    return cast(Function, compiled)


def loop_part(function: Function) -> Function:
    """A function that loops inline. `njit` would compile it anew for each constant it is given."""
    register_jitable(_nrt=False, forceinline=True, pipeline_class=InlinedCompiler)(function)
    return function
