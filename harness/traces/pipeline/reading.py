"""Reads files, or a frame, as one stream of requests: parse, number, and put in time order."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from harness.core import progress
from harness.core.errors import InputError
from harness.core.threads import overlapped
from harness.traces.options import TraceOptions
from harness.traces.pipeline.detection import open_frame, open_table
from harness.traces.readers.ingest_log import IngestLog
from harness.traces.readers.input import unpack
from harness.traces.readers.names import is_viewing
from harness.traces.readers.order.interning import Encoder
from harness.traces.readers.order.ordering import Ordering
from harness.traces.readers.order.staging import Staging, version_labels
from harness.traces.readers.tables import FileTable
from harness.traces.readers.values.values import Values
from harness.traces.stream import RequestBatch, Stream

Tables = Callable[[IngestLog], AbstractContextManager[Iterable[FileTable | None]]]
"""Opens the source from its beginning."""
Rows = Iterator[tuple[str, pl.DataFrame]]
"""A file's name, and some of its rows."""
Narrowing = Callable[[Rows, Callable[[], int]], Rows]
"""A filter on the rows as they are read. Its second argument gives the source's time 0."""

_ROUNDED_ID = r"^[0-9][.,][0-9]+E\+[0-9]{2}$"


def read_files(
    paths: Sequence[Path],
    options: TraceOptions,
    scratch: Path,
    members: str | None = None,
    narrow: Narrowing = lambda rows, _: rows,
) -> Stream:
    """Read files as one trace. Those with times are merged by time; others follow each other."""
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    sizes = [os.path.getsize(path) for path in paths if os.path.isfile(path)]

    @contextmanager
    def tables(ingest_log: IngestLog) -> Iterator[Iterable[FileTable | None]]:
        with progress.task(f"Reading {name}", sum(sizes) or None) as advance:
            contents = (
                one for path in paths for one in unpack.contents(path, scratch, advance, members)
            )
            with closing(contents):
                yield (open_table(content, options, ingest_log, scratch) for content in contents)

    return read(name, tables, options, scratch, only_once=len(sizes) < len(paths), narrow=narrow)


def read_frame(frame: pl.DataFrame, options: TraceOptions, scratch: Path) -> Stream:
    return read(
        "frame",
        lambda ingest_log: nullcontext([open_frame(frame, options, ingest_log)]),
        options,
        scratch,
    )


def frame_key(frame: pl.DataFrame) -> str:
    """A hash of a frame's content, which is its key in the cache."""
    if not isinstance(frame, pl.DataFrame):
        kind = type(frame).__name__
        raise InputError(f"A trace is a name, a path, a Trace or a Polars DataFrame, not {kind}.")
    digest = hashlib.sha256(repr((pl.__version__, frame.schema)).encode())
    for column in frame.get_columns():
        if not (column.dtype.is_nested() or column.dtype == pl.Object):
            is_coded = column.dtype in (pl.Categorical, pl.Enum, pl.Null)
            digest.update((column.cast(pl.String) if is_coded else column).hash().to_numpy().data)
    return digest.hexdigest()


def read(
    name: str,
    tables: Tables,
    options: TraceOptions,
    scratch: Path,
    only_once: bool = False,
    narrow: Narrowing = lambda rows, _: rows,
) -> Stream:
    """Requests go straight to the store if they are nearly in order, and else are read again and
    sorted on disk. What can be read `only_once`, such as a pipe, always goes by way of the disk.
    """

    def batches(on_disk: bool) -> Iterator[RequestBatch]:
        reading = _Reading(name, options)
        with tables(reading.ingest_log) as opened:
            rows = narrow(reading.rows(filter(None, opened)), reading.origin_ns)
            with closing(overlapped(reading.encoder.batch, rows)) as numbered:
                yield from reading.ordered(numbered, on_disk, scratch)
        reading.complete(stream)

    stream = Stream(
        batches(only_once or options.sizes == "version"),
        is_read=True,
        largest_size=options.sizes == "max",
        sorted_batches=lambda: batches(on_disk=True),
    )
    return stream


class _Reading:
    """One pass over the source."""

    def __init__(self, name: str, options: TraceOptions) -> None:
        self._name, self._options = name, options
        self.ingest_log, self.encoder = IngestLog(), Encoder()
        self._values = Values(options, self.ingest_log)
        self._formats: dict[str, None] = {}
        self._columns: dict[str, str] = {}
        self._unused: dict[str, str] = {}
        self._has_rows, self._resorted, self._versions = False, False, 0

    def origin_ns(self) -> int:
        return self._values.origin_ns or 0

    def rows(self, tables: Iterable[FileTable]) -> Rows:
        for table in tables:
            self._formats["viewing" if is_viewing(table.columns) else table.format] = None
            self._columns = {key: one.name for key, one in table.columns.items()} | self._columns
            self._unused |= table.unused
            for rows in self._values.requests(table):
                ids = rows["object"].head(1000)
                if ids.dtype == pl.String and ids.str.contains(_ROUNDED_ID).any():
                    self.ingest_log.note(
                        "A spreadsheet rounded ids, as in 1.2E+18; some may have merged."
                    )
                if rows.height:
                    self._has_rows = True
                    yield table.name, rows
        if not self._formats:
            raise InputError(f"{self._name} is empty.")
        if not self._has_rows:
            notes = self.ingest_log.report()["notes"][:3]
            raise InputError(" ".join([f"{self._name} has no requests.", *notes]))

    def ordered(
        self, batches: Iterable[RequestBatch], on_disk: bool, scratch: Path
    ) -> Iterator[RequestBatch]:
        ordering = Ordering()
        batches = ordering.on_disk(batches, scratch) if on_disk else ordering.batches(batches)
        if self._options.sizes == "version":
            with closing(Staging(scratch)) as staging:
                for batch in batches:
                    staging.add(batch)
                if "size" in staging.read.columns:
                    self._versions = staging.split_versions()
                yield from staging.batches()
        else:
            yield from batches
        self._resorted = ordering.resorted

    def complete(self, stream: Stream) -> None:
        """Tell the stream what is known only at the end."""
        if self._resorted:
            self.ingest_log.note("The requests were not in time order, and were sorted.")
        note = "Objects that changed size: {}. Each size is an object of its own."
        self.ingest_log.count(note, self._versions)
        read: dict[str, Any] = {"format": ", ".join(self._formats), "columns_read": self._columns}
        read["columns_unused"] = self._unused
        order = {"resorted": self._resorted, "resized_objects": self._versions}
        stream.report = read | self.ingest_log.report() | order
        stream.origin_ns = self.origin_ns()
        stream.vocabularies = self.encoder.vocabularies()
        stream.extras = self.encoder.extras()
        stream.labels = self._labels

    def _labels(self, codes: np.ndarray) -> pl.Series:
        labels = self.encoder.object_labels()
        return version_labels(labels, codes) if self._versions else labels.gather(codes)
