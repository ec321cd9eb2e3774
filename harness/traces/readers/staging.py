"""Holds requests on disk as they are read, and gives them back in time order."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from harness.core.errors import InputError
from harness.core.trace import CHUNK_REQUESTS
from harness.traces.database import ArrowStream, connect, literal
from harness.traces.stream import Batch

_IDS = ("object", "viewer", "video")
_VERSION_SHIFT = 32
# A request of unknown size belongs to the version before it, or else to the first.
_VERSIONS = f"""
    WITH sized AS (
        SELECT rowid AS position, * REPLACE (coalesce(
            last_value(nullif(size, 0) IGNORE NULLS) OVER (PARTITION BY object ORDER BY rowid),
            arg_min(nullif(size, 0), rowid) OVER (PARTITION BY object),
            0
        ) AS size)
        FROM {{table}}
    )
    SELECT * EXCLUDE (position) REPLACE (
        object + ((dense_rank() OVER (PARTITION BY object ORDER BY size) - 1) << {_VERSION_SHIFT})
        AS object
    )
    FROM sized ORDER BY position
"""


class Staging:
    def __init__(self, scratch: Path) -> None:
        spill = str(scratch / "spill")
        self._database = connect(
            memory_limit="768MB", threads=2, temp_directory=spill, force_compression="uncompressed"
        )
        self._database.execute(f"ATTACH {literal(scratch / 'staging.duckdb')} AS staging")
        self._table = "staging.read"
        # Polars numbers each distinct text, for as long as a series of that type lives.
        self._texts = {key: pl.Series(dtype=pl.Categorical(pl.Categories.random())) for key in _IDS}
        self._latest: int | None = None
        self.columns: list[str] = []
        self.requests = 0
        self.is_sorted = True

    def close(self) -> None:
        # After a full disk this fails too, and must not hide that error.
        with suppress(duckdb.Error):
            self._database.execute("PRAGMA disable_checkpoint_on_shutdown")
        self._database.close()

    def add(self, name: str, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            return
        columns = [field for field in Batch._fields if field in rows.columns]
        if self.columns and columns != self.columns:
            raise InputError(
                f"{name} gives {', '.join(columns)}, but the files before it gave "
                f"{', '.join(self.columns)}. Ingest them apart, or make them alike with --columns."
            )
        if "time" in columns:
            time = rows["time"]
            self.is_sorted &= time.is_sorted() and (self._latest is None or self._latest <= time[0])
            self._latest = time[-1]
        codes = (
            rows[key].cast(self._texts[key].dtype).to_physical() for key in _IDS if key in rows
        )
        self._database.register("batch", ArrowStream(rows.with_columns(codes).select(columns)))
        verb = f"INSERT INTO {self._table}" if self.requests else f"CREATE TABLE {self._table} AS"
        self._database.execute(f"{verb} FROM batch")
        self.columns, self.requests = columns, self.requests + rows.height

    def sort(self) -> None:
        self._rewrite("sorted", f"FROM {self._table} ORDER BY time, rowid")

    def split_versions(self) -> int:
        """Make each size of an object an object of its own. Returns how many had several."""
        self._rewrite("versions", _VERSIONS.format(table=self._table))
        second = f"object >> {_VERSION_SHIFT} = 1"
        query = f"SELECT count(DISTINCT object) FROM {self._table} WHERE {second}"
        return int(self._database.execute(query).fetchall()[0][0])

    def _rewrite(self, name: str, query: str) -> None:
        self._database.execute(f"CREATE TABLE staging.{name} AS {query}; DROP TABLE {self._table}")
        self._table = f"staging.{name}"

    def batches(self) -> Iterator[Batch]:
        try:
            for start in range(0, self.requests, CHUNK_REQUESTS):
                rows = f"rowid >= {start} AND rowid < {start + CHUNK_REQUESTS}"
                query = self._database.sql(f"FROM {self._table} WHERE {rows}")
                yield Batch(**query.fetchnumpy())
        finally:
            self.close()

    def labels(self, codes: np.ndarray) -> pl.Series:
        version, code = np.divmod(codes, 1 << _VERSION_SHIFT)
        texts = pl.Series(code, dtype=pl.UInt32).cat.to(self._texts["object"].dtype).cast(pl.String)
        if not version.any():
            return texts
        suffix = pl.when(pl.Series(version > 0)).then(" #" + pl.Series(version + 1).cast(pl.String))
        return pl.select(texts + suffix.otherwise(pl.lit(""))).to_series()
