"""Formats that are not text: fixed records, Parquet, and Polars frames."""

import re
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from harness.core.errors import InputError
from harness.core.trace import CHUNK_REQUESTS
from harness.traces.database import connect, interruptible, literal
from harness.traces.options import TraceOptions, parse_columns
from harness.traces.readers.names import choose_columns
from harness.traces.readers.tally import Column, Table, shown
from harness.traces.readers.text import BLOCK_BYTES
from harness.traces.readers.unpack import Content

RECORDS = {
    "oracleGeneral": np.dtype(
        [("time", "<u4"), ("object", "<u8"), ("size", "<u4"), ("next", "<i8")]
    ),
    "cache2k": np.dtype([("object", ">i4")]),
}
_PACKED = r"(\.(gz|zstd?|xz|bz2))*$"
_FILE_NAMES = {
    "oracleGeneral": rf"\.oraclegeneral(\.bin|\.sample\d+)*{_PACKED}",
    "cache2k": rf"\.trc\.bin{_PACKED}",
}
_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


def detect(content: Content) -> str | None:
    """Fixed records have no signature, so only a file's name tells them."""
    if content.head.startswith(b"PAR1") and not content.head[4:5].isalnum():
        return "parquet"
    name = content.name.lower()
    return next((format for format, end in _FILE_NAMES.items() if re.search(end, name)), None)


def records(content: Content, format: str) -> Table:
    layout = RECORDS[format]
    fields = [field for field in layout.names or () if field != "next"]

    def frame(data: bytes, first: int) -> pl.DataFrame:
        rows = np.frombuffer(data, layout)
        cells = {
            field: rows[field].astype(np.uint64 if len(fields) > 1 else int) for field in fields
        }
        table = pl.DataFrame(cells).cast(pl.String).with_columns(line=np.arange(len(rows)) + first)
        if format == "oracleGeneral":
            # Writers mark "no next request" with -1 or with the largest integer.
            never = rows["next"] >= np.iinfo(np.int64).max - 1
            wrong = pl.Series((rows["next"] < -2) | ((rows["next"] > 2**48) & ~never))
            cause = pl.lit("the record is corrupt: no trace has such a next request")
            table = table.with_columns(fault=pl.when(wrong).then(cause))
        return table

    def frames() -> Iterator[pl.DataFrame]:
        waiting, done = bytearray(), 0
        for piece in content.pieces:
            waiting += piece
            if len(waiting) >= min(BLOCK_BYTES, CHUNK_REQUESTS * layout.itemsize):
                count = len(waiting) // layout.itemsize
                yield frame(bytes(waiting[: count * layout.itemsize]), done + 1)
                waiting, done = waiting[count * layout.itemsize :], done + count
        if len(waiting) % layout.itemsize:
            raise InputError(
                f"{content.name} ends inside a {layout.itemsize}-byte record: it is cut short, or "
                f"not in the {format} format."
            )
        yield frame(bytes(waiting), done + 1)

    columns = {field: Column(at, field, "s" * (field == "time")) for at, field in enumerate(fields)}
    return Table(content.name, format, columns, frames())


def parquet(name: str, path: Path, options: TraceOptions) -> Table:
    """Read by DuckDB, which answers a corrupt file with an error where Polars may panic."""
    database = connect()
    database.execute("SET TimeZone = 'UTC'")
    # DuckDB takes a path for a pattern.
    pattern = re.sub(r"[*?\[]", r"[\g<0>]", str(path.absolute()))
    source = f"read_parquet({literal(pattern)}, hive_partitioning = false)"
    damaged = InputError(f"{name}: the Parquet file is cut short or corrupt. Copy it again.")

    def slices() -> Iterator[pl.DataFrame]:
        try:
            rows = pl.scan_arrow_c_stream(database.sql(f"FROM {source}"))
            # DuckDB sees a duration as a bare integer; its unit is in Arrow's part of the footer.
            with path.open("rb") as file:
                schema = pl.read_parquet_schema(file)
            rows = rows.cast({key: kind for key, kind in schema.items() if kind == pl.Duration})
            yield rows.clear().collect()
            with interruptible():
                yield from rows.collect_batches(chunk_size=CHUNK_REQUESTS)
        except (duckdb.Error, RuntimeError, UnicodeError, *_POLARS_ERRORS):
            raise damaged from None
        finally:
            database.close()

    return _typed(name, "parquet", slices(), options)


def frame(rows: pl.DataFrame, options: TraceOptions) -> Table:
    return _typed(
        "frame", "frame", iter([rows.clear(), *rows.iter_slices(CHUNK_REQUESTS)]), options
    )


def _as_text(name: str, kind: pl.DataType) -> pl.Expr:
    """Typed cells are checked as text is, so that every format gives the same requests."""
    cells = pl.selectors.by_name(name).as_expr()
    if kind.is_nested() or kind == pl.Object:
        raise InputError(f"the column {shown(name)} holds {kind}, not plain values.")
    if kind == pl.Binary:
        return cells.bin.encode("hex")
    if kind == pl.Duration:
        cells = cells.dt.total_nanoseconds()
    return cells.cast(pl.String)


def _typed(name: str, format: str, slices: Iterator[pl.DataFrame], options: TraceOptions) -> Table:
    """The first slice is empty, and gives the schema."""
    schema = next(slices).schema
    first = next(slices, pl.DataFrame(schema=schema))
    names, kinds = schema.names(), schema.dtypes()
    chosen = parse_columns(options.columns) if options.columns else {}
    plain = [
        pl.lit("").alias(key) if kind.is_nested() or kind == pl.Object else _as_text(key, kind)
        for key, kind in schema.items()
    ]
    sample = [list(map(str, row)) for row in first.head(200).select(plain).iter_rows()]
    try:
        columns = choose_columns(names, len(names), sample, chosen, options.format == "viewing")
        cells = {f: _as_text(names[c.position], kinds[c.position]) for f, c in columns.items()}
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    for field, column in columns.items():
        if kinds[column.position] == pl.Duration:
            columns[field] = column._replace(unit="ns")

    def frames() -> Iterator[pl.DataFrame]:
        rows: pl.DataFrame | None = first
        done = 0
        while rows is not None:
            yield rows.select(line=pl.int_range(done + 1, done + 1 + rows.height), **cells)
            done, rows = done + rows.height, next(slices, None)

    return Table(name, format, columns, frames())
