"""Where the store is, and how a file is written whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from harness.core.errors import InputError


def store_folder() -> Path:
    """`HARNESS_STORE`, else the user's data folder."""
    named = os.environ.get("HARNESS_STORE")
    return Path(named).expanduser() if named else platformdirs.user_data_path("edge-cache-harness")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block ends without an error."""
    temporary = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write: {error.strerror or error}. Free some space or choose "
            "another place (HARNESS_STORE moves the store)."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
