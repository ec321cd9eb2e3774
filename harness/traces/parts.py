"""Some of a trace's requests as a trace of their own, such as those of a sample of objects."""

import copy
import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.core.memo import remembered
from harness.core.threads import read_ahead
from harness.core.trace import (
    CHUNK_REQUESTS,
    DETAILS,
    EXTRAS,
    LONG_REQUESTS,
    Catalogue,
    Chunk,
    Trace,
    chunk_columns,
)
from harness.traces.numbering import Numbering
from harness.traces.store.stored import StoredTrace

_BYTE_COLUMNS = ("reply_bytes", "range_start", "range_end", "total_bytes")


class Part(Trace):
    """The `requests` at `positions` in `source`, held in memory and numbered anew.

    It keeps the clock of the whole, so its first time need not be 0. `objects[id]` is an object's
    id in the whole. Viewers keep their ids, and writes are left out.
    """

    def __init__(self, source: Trace, requests: Chunk, positions: np.ndarray) -> None:
        assert requests.time is not None
        self.source, self.positions = source, positions
        ids, first = Numbering().number(requests.object)
        self.objects = requests.object[first]
        self.requests = requests._replace(object=ids)
        self._catalogue: Catalogue | None = None
        unread = {name for name in DETAILS if getattr(requests, name) is None}
        self.info = replace(
            source.info,
            requests=len(ids),
            objects=len(first),
            duration_s=float(requests.time[-1]) if len(ids) else 0.0,
            columns=tuple(name for name in source.info.columns if name not in unread),
            extras=() if requests.extras is None else source.info.extras,
        )

    def among_first(self, requests: int) -> int:
        """How many of its requests are among the first `requests` of the whole."""
        return int(np.searchsorted(self.positions, requests))

    def fit(self, catalogue: Catalogue) -> "Part":
        """Take its objects from the whole's `catalogue`, which many parts need read only once."""
        own = Catalogue._make(None if each is None else each[self.objects] for each in catalogue)
        self._catalogue = own._replace(
            video=None if own.video is None else Numbering().number(own.video)[0]
        )
        return self

    def shrunk(self, factors: np.ndarray) -> "Part":
        """The same requests, with the bytes of each object multiplied by its factor."""
        sizes, part = self.catalogue().size, copy.copy(self)
        assert sizes is not None
        sizes = np.where(factors < 1, np.ceil(sizes * factors).astype(np.int64), sizes)
        part._catalogue = self.catalogue()._replace(size=sizes)
        for name in _BYTE_COLUMNS:
            if (values := getattr(self.requests, name)) is not None:
                end = name == "range_end"  # Inclusive, so one less than a length.
                scaled = np.ceil((values + end) * factors[self.requests.object]) - end
                column = np.where(values < 0, values, scaled.astype(np.int64))
                part.requests = part.requests._replace(**{name: column})
        return part

    def catalogue(self) -> Catalogue:
        return self._catalogue or self.fit(self.source.catalogue()).catalogue()

    def chunks(self, *, times: bool = True, also: Collection[str] = ()) -> Iterator[Chunk]:
        names = [*chunk_columns(self.info, False, also), *["time"] * times]
        columns: dict[str, Any] = {name: getattr(self.requests, name) for name in names}
        columns.setdefault("time", None)
        requests = Chunk(**columns)
        for start in range(0, self.info.requests, CHUNK_REQUESTS):
            yield requests.cut(start, start + CHUNK_REQUESTS)

    def vocabulary(self, name: str) -> Sequence[str]:
        return self.source.vocabulary(name)

    def extra_texts(self, name: str) -> Sequence[str]:
        return self.source.extra_texts(name)

    def attribute_texts(self, name: str) -> Sequence[str]:
        cells = self.source.attribute_texts(name)
        return [cells[obj] for obj in self.objects.tolist()]

    def object_names(self) -> Sequence[str]:
        names = self.source.object_names()
        return [names[obj] for obj in self.objects.tolist()]


def cut_out(
    trace: Trace,
    choose: Callable[[Chunk, int], Sequence[np.ndarray]],
    details: Collection[str] = (),
) -> list[Part]:
    """Several parts, in one pass. They keep the extras, and those `details` that the trace has.

    `choose` is given each chunk and its position, and returns the rows of it for each part.
    """
    pieces: dict[int, list[tuple[Chunk, np.ndarray]]] = {}
    start = 0
    for chunk in read(trace, (*details, EXTRAS)):
        for index, rows in enumerate(choose(chunk, start)):
            pieces.setdefault(index, []).append((rows_of(chunk, rows), start + rows))
        start += len(chunk.object)
    catalogue, parts = trace.catalogue(), []
    for index in sorted(pieces):
        chunks, positions = zip(*pieces.pop(index), strict=True)
        parts.append(Part(trace, joined(chunks), np.concatenate(positions)).fit(catalogue))
    return parts


def read(trace: Trace, details: Collection[str] = (), times: bool = True) -> Iterator[Chunk]:
    """The chunks, with those of the `details` that the trace has."""
    also = trace.info.readable(details)
    chunks = trace.chunks(times=times, also=also) if also else trace.chunks(times=times)
    is_slow = isinstance(trace, StoredTrace) and trace.info.requests >= LONG_REQUESTS
    return read_ahead(chunks) if is_slow else chunks


def name_hashes(trace: Trace) -> np.ndarray:
    """`hashes_of` the objects' names. They are kept with the trace."""
    return remembered(trace, name_hashes, lambda: _name_hashes(trace))


def _name_hashes(trace: Trace) -> np.ndarray:
    if isinstance(trace, Part):
        hashes: np.ndarray = name_hashes(trace.source)[trace.objects]
        return hashes
    if isinstance(trace, StoredTrace):
        return trace.label_hashes()
    return hashes_of(trace.object_names())


def hashes_of(names: Iterable[str]) -> np.ndarray:
    """A uint64 for each, the same as the store works out for a label."""
    digests = (hashlib.md5(name.encode(), usedforsecurity=False).digest()[8:] for name in names)
    return np.frombuffer(b"".join(digests), "<u8")


def rows_of(chunk: Chunk, rows: np.ndarray) -> Chunk:
    return Chunk._make(None if column is None else column.take(rows, 0) for column in chunk)


def joined(chunks: Sequence[Chunk]) -> Chunk:
    columns = zip(*chunks, strict=True)
    return Chunk._make(None if each[0] is None else np.concatenate(each) for each in columns)
