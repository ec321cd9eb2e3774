"""Holds requests in a database, for those traces whose objects are split into versions."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from harness.core.trace import CHUNK_REQUESTS
from harness.traces.database import Appender, connect, literal
from harness.traces.stream import RequestBatch, flattened, stacked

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
        self._database.execute(f"ATTACH {literal(scratch / 'staging.duckdb')} AS staging; BEGIN")
        self._table = "staging.read"
        self.read = Appender(self._database, self._table)

    def close(self) -> None:
        # After a full disk this fails too, and must not hide that error.
        with suppress(duckdb.Error):
            self._database.execute("PRAGMA disable_checkpoint_on_shutdown")
        self._database.close()

    def add(self, batch: RequestBatch) -> None:
        rows = flattened(batch.columns())
        self.read.add(
            {name: batch.filled(name) for name in self.read.columns if name not in rows} | rows
        )

    def split_versions(self) -> int:
        """Make each size of an object an object of its own. Returns how many had several."""
        query = _VERSIONS.format(table=self._table)
        self._database.execute("COMMIT")
        self._database.execute(f"CREATE TABLE staging.split AS {query}; DROP TABLE {self._table}")
        self._database.execute("BEGIN")
        self._table = "staging.split"
        second = f"object >> {_VERSION_SHIFT} = 1"
        query = f"SELECT count(DISTINCT object) FROM {self._table} WHERE {second}"
        return int(self._database.execute(query).fetchall()[0][0])

    def batches(self) -> Iterator[RequestBatch]:
        self._database.execute("COMMIT")
        for start in range(0, self.read.rows, CHUNK_REQUESTS):
            rows = f"rowid >= {start} AND rowid < {start + CHUNK_REQUESTS}"
            columns = self._database.sql(f"FROM {self._table} WHERE {rows}").fetchnumpy()
            # DuckDB takes NaN for null.
            yield RequestBatch(
                **stacked({name: np.ma.filled(values, np.nan) for name, values in columns.items()})
            )


def version_labels(labels: pl.Series, codes: np.ndarray) -> pl.Series:
    """The labels of the codes that `split_versions` gives: `a`, `a #2`, and so on."""
    version, code = np.divmod(codes, 1 << _VERSION_SHIFT)
    suffix = pl.when(pl.Series(version > 0)).then(" #" + pl.Series(version + 1).cast(pl.String))
    return pl.select(labels.gather(code).cast(pl.String) + suffix.otherwise(pl.lit(""))).to_series()
