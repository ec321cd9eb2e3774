"""Writes a stream of requests as a stored trace, in memory that grows with objects only."""

import json
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from harness.core import progress
from harness.core.errors import InputError
from harness.core.threads import overlapped
from harness.core.trace import (
    CHUNK_REQUESTS,
    COLUMNS,
    DETAILS,
    EXTRAS,
    Catalogue,
    Chunk,
    TraceInfo,
    Writes,
    check_limit,
)
from harness.traces import notes
from harness.traces.database import Appender, ArrowStream, connect, literal
from harness.traces.numbering import Numbering
from harness.traces.readers import sanity_checks
from harness.traces.store.hashes import Hashes
from harness.traces.store.objects import Objects
from harness.traces.store.stored import FORMAT_VERSION
from harness.traces.stream import NS, OutOfOrder, RequestBatch, Stream, extra_columns, flattened

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_FIRST_COLUMNS = ("time", "size")
_LONG_RUN = 8


class _Writer:
    """`columns` runs on one thread, and `insert` on another."""

    def __init__(
        self, database: "DuckDBPyConnection", name: str, stream: Stream, spare: BinaryIO
    ) -> None:
        self._database, self._name, self._stream = database, name, stream
        self._waiting_writes = spare
        self._objects, self._hashes = Objects(stream.largest_size), Hashes()
        self._numberings: dict[str, Numbering] = {}
        self._words: dict[str, list[int]] = {}
        self._details: set[str] = set()
        self._attributes: Mapping[str, Sequence[str]] = {}
        self._origin: Any = None
        self._requests, self._writes, self._duration_s = 0, 0, 0.0
        self._stored = Appender(database, "trace.requests")
        self._time_runs = Appender(database, "trace.time_runs")

    def columns(self) -> Iterator[dict[str, np.ndarray]]:
        """The requests of each batch, as they are stored."""
        for batch in self._stream.batches:
            if batch.write_lifetime is not None:
                is_request = np.isnan(batch.write_lifetime)
                if not is_request.all():
                    self._hold_writes(batch, is_request)
                    batch = batch.take(is_request)
            if len(batch.object):
                yield self._requested(batch)

    def insert(self, columns: dict[str, np.ndarray]) -> int:
        if "time" in columns and (self._time_runs.rows or not self._stored.rows):
            columns = self._without_repeated_times(columns)
        self._stored.add(flattened(columns))
        return len(columns["object"])

    def _without_repeated_times(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """If the first times come in long runs, as a busy log's do, only the runs are stored."""
        time = columns["time"]
        starts = np.flatnonzero(np.concatenate([[True], time[1:] != time[:-1]]))
        if not self._time_runs.rows and len(starts) * _LONG_RUN > len(time):
            return columns
        ends = np.append(starts, len(time)) + self._stored.rows
        runs = {"start": ends[:-1], "stop": ends[1:], "time": time[starts]}
        self._time_runs.add(runs)
        return {name: values for name, values in columns.items() if name != "time"}

    def _hold_writes(self, batch: RequestBatch, is_request: np.ndarray) -> None:
        """Keep a batch's writes on disk until all ids and the first request's time are known."""
        position = (self._requests + np.cumsum(is_request, dtype=np.int64))[~is_request]
        writes = batch.take(~is_request)
        time = position.astype(np.float64) if writes.time is None else writes.time
        for values in (position, time, writes.object, writes.write_lifetime.astype(np.float64)):
            np.save(self._waiting_writes, values)
        self._writes += len(position)

    def _requested(self, batch: RequestBatch) -> dict[str, np.ndarray]:
        columns = {} if batch.time is None else {"time": self._seconds(batch.time)}
        columns["object"] = self._objects.add(batch)
        for name in (name for name in Chunk._fields[2:] if name != EXTRAS):
            values, column = getattr(batch, name), COLUMNS[name]
            if name in DETAILS and name not in self._details:
                # A detail is stored from its first known value on, so an empty one never is.
                if values is None or (values == column.unknown).all():
                    continue
                self._begin_detail(name)
            if name in DETAILS or values is not None:
                columns[name] = self._typed(name, batch.filled(name))
        if batch.extras is not None:
            each = zip(extra_columns(batch.extras.shape[1]), batch.extras.T, strict=True)
            columns[EXTRAS] = np.column_stack([self._coded(name, codes) for name, codes in each])
        self._hashes.add(columns)
        self._requests += len(batch.object)
        self._duration_s = float(columns["time"][-1] if "time" in columns else self._requests - 1)
        return columns

    def _begin_detail(self, name: str) -> None:
        self._details.add(name)
        for start in range(0, self._requests, CHUNK_REQUESTS):
            length = min(CHUNK_REQUESTS, self._requests - start)
            self._hashes.add({name: np.full(length, COLUMNS[name].unknown, COLUMNS[name].dtype)})

    def _typed(self, name: str, values: np.ndarray) -> np.ndarray:
        if COLUMNS[name].kind == "number":
            check_limit(self._name, name, values)
            return np.ascontiguousarray(values, COLUMNS[name].dtype)
        if COLUMNS[name].kind == "text":
            return self._coded(name, values)
        return self._numberings.setdefault(name, Numbering()).number(values)[0]

    def _coded(self, name: str, codes: np.ndarray) -> np.ndarray:
        """Number the stream's codes of a text anew, so that only the texts in use are stored."""
        if name not in self._words:
            self._numberings[name], self._words[name] = Numbering(), []
            self._coded(name, np.zeros(1, np.int32))
        ids, first = self._numberings[name].number(np.ascontiguousarray(codes))
        self._words[name] += codes[first].tolist()
        return ids

    def _seconds(self, time: np.ndarray) -> np.ndarray:
        if self._origin is None:
            self._origin = time[0].item()
        elapsed = time - self._origin
        return elapsed / NS if isinstance(self._origin, int) else elapsed

    def finish(self, source: Any) -> None:
        if self._requests == 0:
            others = f" It has {self._writes:,} writes, which are not requests." * bool(
                self._writes
            )
            raise InputError(f"{self._name} has no requests.{others}")
        table = self._objects.table()
        self._hashes.add({key: table.get(key) for key in Catalogue._fields})
        sizes = table.get("size")
        total_bytes = self._requests if sizes is None else self._objects.total_bytes(sizes)
        if total_bytes is None:
            raise InputError(
                f"{self._name}: its sizes add up to over 2^62 bytes; check their unit."
            )
        self._write_objects(table)
        self._write_vocabularies()
        self._write_attributes(table["label"])
        self._write_writes()
        origin, report = self._origin or 0, self._report()
        meta = {
            "format_version": FORMAT_VERSION,
            "info": asdict(
                self._info({*self._stored.columns, *self._time_runs.columns, *table}, report)
            ),
            "bytes": total_bytes,
            "distinct_bytes": self._objects.numbering.count if sizes is None else int(sizes.sum()),
            "writes": self._writes,
            "time_runs": bool(self._time_runs.rows),
            "origin_ns": self._stream.origin_ns
            + (origin if isinstance(origin, int) else round(origin * NS)),
            "report": report,
            "source": source,
        }
        self._database.execute(
            f"CREATE TABLE trace.meta AS SELECT {literal(json.dumps(meta))} json"
        )

    def _create(self, table: str, rows: Mapping[str, Any]) -> None:
        import polars as pl

        self._database.register("batch", ArrowStream(pl.DataFrame(rows)))
        self._database.execute(f"CREATE TABLE trace.{table} AS FROM batch")

    def _write_objects(self, table: dict[str, np.ndarray]) -> None:
        if self._stream.labels is None:
            Appender(self._database, "trace.objects").add(table)
        else:
            self._create("objects", table | {"label": self._stream.labels(table["label"])})

    def _write_vocabularies(self) -> None:
        extras = self._stream.extras
        named = dict(zip(extra_columns(len(extras)), extras, strict=True))
        for name, codes in self._words.items():
            known = extras[named[name]] if name in named else self._stream.vocabularies[name]
            texts = [known[code] for code in codes]
            self._hashes.add_vocabulary(f"{name}.{named[name]}" if name in named else name, texts)
            self._create(f"vocabulary_{name}", {"text": texts})

    def _write_attributes(self, codes: np.ndarray) -> None:
        self._attributes = self._stream.attributes(codes) if self._stream.attributes else {}
        for index, (name, texts) in enumerate(self._attributes.items()):
            self._hashes.add_vocabulary(f"attribute.{name}", texts)
            self._create(f"attribute_{index}", {"text": texts})

    def _write_writes(self) -> None:
        stored = Appender(self._database, "trace.writes")
        end = self._waiting_writes.tell()
        self._waiting_writes.seek(0)
        while self._waiting_writes.tell() < end:
            writes = {name: np.load(self._waiting_writes) for name in Writes._fields}
            writes["object"] = self._objects.numbering.look_up(writes["object"])
            if self._origin is not None:
                writes["time"] = self._seconds(writes["time"])
            self._hashes.add(writes, "writes.")
            stored.add(writes)

    def _info(self, stored: set[str], report: dict[str, Any]) -> TraceInfo:
        columns = dict.fromkeys([*_FIRST_COLUMNS, *(key for key in COLUMNS if key not in DETAILS)])
        return TraceInfo(
            name=self._name,
            content_hash=self._hashes.content(),
            requests=self._requests,
            objects=self._objects.numbering.count,
            duration_s=self._duration_s,
            columns=tuple(key for key in (*columns, *DETAILS) if key in stored - {"object"}),
            synthetic=self._stream.synthetic,
            defaults=dict(self._stream.defaults),
            details_hash=self._hashes.details(),
            format=report.get("format", ""),
            warnings=tuple(report.get("warnings", ())),
            time_step_s=report.get("time_step_s"),
            label=self._stream.label,
            empty_columns=tuple(key for key in report.get("details", ()) if key not in stored),
            extras=tuple(self._stream.extras),
            attributes=tuple(self._attributes),
            earlier_requests=self._stream.earlier_requests,
        )

    def _report(self) -> dict[str, Any]:
        report: dict[str, Any] = {"notes": [], "resized_objects": 0} | self._stream.report
        if self._stream.credit:
            report["notes"] = [f"Source: {self._stream.credit}", *report["notes"]]
        if self._stream.is_read:
            odd = sanity_checks.of_counts(self._requests, self._objects.numbering.count)
            odd += sanity_checks.of_sizes(self._requests, self._objects.largest_size())
            report["warnings"] = [*report["warnings"], *odd]
        resized = int(self._objects.resized.sum())
        if resized:
            kept = "largest" if self._stream.largest_size else "first non-zero"
            note = notes.RESIZED.format(resized, kept)
            if "reply_bytes" in self._details:
                note += " The HTTP presets work sizes out from the replies instead."
            report["notes"] = [*report["notes"], note]
            report["resized_objects"] = resized
        return report


def write_trace(path: Path, name: str, stream: Stream, source: Any = None) -> None:
    """`source` is any JSON that tells later whether the trace is still up to date."""
    try:
        _write(path, name, stream, source)
    except OutOfOrder:
        assert stream.sorted_batches is not None
        path.unlink()
        stream.batches = stream.sorted_batches()
        _write(path, name, stream, source)


def _write(path: Path, name: str, stream: Stream, source: Any) -> None:
    # Uncompressed columns are written faster, and times read back about a fifth faster.
    with (
        connect(memory_limit="128MB", force_compression="uncompressed") as database,
        path.with_suffix(".writes").open("w+b") as spare,
        progress.task(f"Storing {name}", stream.requests) as advance,
    ):
        database.execute(f"ATTACH {literal(path)} AS trace; BEGIN")
        writer = _Writer(database, name, stream, spare)
        try:
            for rows in overlapped(writer.insert, writer.columns()):
                advance(rows)
        finally:
            if isinstance(stream.batches, Generator):
                stream.batches.close()
        database.execute("SET memory_limit = '1GB'")  # Long ids need the room.
        writer.finish(source)
        # Closing would checkpoint too, but would keep quiet about a full disk.
        database.execute("COMMIT; CHECKPOINT trace")
