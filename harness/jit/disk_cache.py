"""Keeps compiled code on disk between runs."""

import contextlib
import os
import pickle
from typing import Any

from numba.core import caching

from harness.core.files import store_folder
from harness.core.sources import source_digest


def code_digest(module: str) -> str:
    """For the name of cached code, since Numba's cache notices changes in one file alone."""
    # Compiled code takes nothing from `core`, so a change there need not cost a compilation.
    return source_digest(module, skip="harness.core") if module.startswith("harness.") else ""


class _InTheStore(caching.InTreeCacheLocator):
    """For containers in which neither the install nor the home folder can be written to."""

    def __init__(self, function: Any, file: str) -> None:
        super().__init__(function, file)
        self._cache_path = str(store_folder() / "code" / self.get_suitable_cache_subpath(file))


class _Entries(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _InTheStore)


class DiskCache(caching.FunctionCache):
    _impl_class = _Entries

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba first imports all that it could compile, SciPy included, which loading needs none
        of and which would double the start-up time. A damaged entry is compiled again."""
        try:
            return self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(OSError):
                self.flush()
            return None

    @property
    def is_empty(self) -> bool:
        return not os.path.exists(self._cache_file._index_path)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the next run a compilation, no more.
            super().save_overload(signature, result)
