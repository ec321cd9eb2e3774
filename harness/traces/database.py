"""DuckDB, set up the one way that this package uses it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl
    from duckdb import DuckDBPyConnection


def connect(**settings: Any) -> "DuckDBPyConnection":
    """A private database that never downloads an extension. Files are attached to it.

    Connecting to a file by its path would share one instance a path within the process, and so
    go on reading a file that has been replaced.
    """
    import duckdb

    fixed: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
    }
    connection = duckdb.connect(config={**fixed, "threads": 1, "temp_directory": "", **settings})
    connection.execute("SET enable_progress_bar = false")
    return connection


@contextmanager
def interruptible() -> Iterator[None]:
    """DuckDB turns Ctrl-C during a query into an error of its own; this turns it back."""
    try:
        yield
    except Exception as error:
        if str(error).startswith(("Query interrupted", "INTERRUPT Error")):
            raise KeyboardInterrupt from None
        raise


def cause_of(error: Exception) -> str:
    """The system's own words for a failed write, without DuckDB's around them."""
    last_part = str(error).partition("\n")[0].rpartition(": ")[2]
    return getattr(error, "strerror", None) or re.split(r'["\\]', last_part)[0]


def literal(text: object) -> str:
    """Text as an SQL string, for the statements that take no bound values."""
    return "'" + str(text).replace("'", "''") + "'"


class ArrowStream:
    """Lends a Polars frame to DuckDB, which would ask for pyarrow if it saw the frame itself."""

    def __init__(self, frame: "pl.DataFrame") -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.__arrow_c_stream__(requested_schema)
