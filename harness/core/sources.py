"""Digests of our own source, so that nothing cached outlives the code that made it."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(rb"^ *from (harness\.[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _file_of(module: str) -> Path | None:
    base = _ROOT.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


@cache
def _read(module: str) -> tuple[bytes, tuple[str, ...]]:
    """A module's source and what it imports from this package; nothing if it is no module."""
    path = _file_of(module)
    source = path.read_bytes() if path else b""
    imported = []
    for package, names in _IMPORT.findall(source):
        imported += [package, *(package + b"." + name for name in re.findall(rb"\w+", names))]
    return source, tuple(name.decode() for name in imported)


@cache
def source_digest(module: str, skip: str = "") -> str:
    """Covers a module of this package and all of it that the module imports, however indirectly.

    Modules whose names start with `skip` are left out.
    """
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in reached and not (skip and name.startswith(skip)):
            reached.add(name)
            waiting += _read(name)[1]
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(reached))).hexdigest()[:16]
