"""Small files that name other files, relative to themselves."""

import glob
import os
from pathlib import Path

from harness.core.errors import InputError
from harness.core.params import format_spec, parse_spec
from harness.traces import store
from harness.traces.sources import BUILT_INS

MAX_FILE_BYTES = 2**24
_HERE = Path()


def read_text(path: Path, what: str) -> str:
    """UTF-8, or UTF-16 as PowerShell writes it, with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read {what}: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over 16 MiB, which is too large for {what}.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not UTF-8; save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} holds NUL bytes; save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def move_trace(spec: str, source: Path = _HERE, target: Path = _HERE) -> str:
    """A trace spec that holds in the folder `source`, rewritten to hold in `target`."""
    ends = [len(spec), *(end for end in reversed(range(len(spec))) if spec[end] == ":")]
    for base in (spec[:end] for end in ends):
        if base in BUILT_INS or store.has(base):
            return spec
        if _exists(base, source):
            return _move(base, source, target) + spec[len(base) :]
    # A missing file is reported where it was looked for, and a mistyped name as it was typed.
    base = spec[: ends[-1]]
    return _move(base, source, target) + spec[len(base) :] if "." in base else spec


def move_policy(spec: str, source: Path = _HERE, target: Path = _HERE) -> str:
    """As `move_trace`, for a policy's file and its models."""
    file, suffix, rest = spec.partition(".py:") if ".py:" in spec else spec.rpartition(".py")
    if suffix and (suffix == ".py:" or not rest) and "=" not in os.path.basename(file):
        spec = _move(file + ".py", source, target) + suffix[3:] + rest
    if "load=" not in spec and "save=" not in spec:
        return spec
    name, settings = parse_spec(spec)
    models = {k: _move(v, source, target) for k, v in settings.items() if k in ("load", "save")}
    return format_spec(name, settings | models)


def _exists(pattern: str, folder: Path) -> bool:
    pattern = os.path.expanduser(pattern)
    if not pattern or "\0" in pattern:
        return False
    return os.path.exists(folder / pattern) or bool(glob.glob(pattern, root_dir=folder))


def _move(path: str, source: Path, target: Path) -> str:
    if os.path.isabs(path) or path.startswith("~"):
        return path
    try:
        return Path(os.path.relpath(source.resolve() / path, target.resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return str(source.resolve() / path)
