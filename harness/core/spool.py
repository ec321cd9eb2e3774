"""Columns with a number for each request of a log, in a temporary file so memory stays flat."""

import bisect
import os
import tempfile
import threading
import weakref
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harness.core.errors import InputError
from harness.core.files import cause_of

Columns = dict[str, np.ndarray]
BLOCK_ROWS = 2**15
"""So many rows fit the processor's cache, with the arrays that are worked out from them."""
MEMORY_BYTES = 2**23
"""A spool that is no larger than this never touches the disk."""
_NARROW = [np.iinfo(name) for name in ("int8", "int16", "int32")]


class _Stored(NamedTuple):
    offset: int
    dtype: np.dtype


class Spool:
    """Add batches of rows, and then read them in any order and any thread.

    A batch's column takes no room if all its values are equal, and integers take the least that
    holds them. What is read may be read-only.
    """

    def __init__(self, folder: Path | None = None, lacking: Mapping[str, Any] = {}) -> None:
        """`lacking` has the value of each column that a batch may leave out. If the caller names
        the `folder`, it also reports a failure to write there."""
        self._folder, self._lacking, where = folder, lacking, str(folder) if folder else None
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES, dir=where)  # noqa: SIM115
        self.close = weakref.finalize(self, _discard, self._file)
        self._lock, self._starts = threading.Lock(), [0]
        self._batches: list[dict[str, Any]] = []
        self._dtypes: dict[str, np.dtype] = {}

    def __len__(self) -> int:
        return self._starts[-1]

    def add(self, columns: Mapping[str, Any]) -> None:
        """The first column is an array, and any other may be one value for all the rows."""
        if not (count := len(next(iter(columns.values())))):
            return
        arrays = {name: np.asarray(values) for name, values in columns.items()}
        for name, values in arrays.items():
            self._dtypes[name] = np.promote_types(self._dtypes.get(name, bool), values.dtype)
        try:
            self._batches.append({name: self._write(values) for name, values in arrays.items()})
            self._file.flush()
        except OSError as error:
            if self._folder:
                raise
            raise InputError(
                f"{tempfile.gettempdir()}: cannot write a long log's working copy: "
                f"{cause_of(error)}. Free some space, or name another folder with TMPDIR."
            ) from None
        self._starts.append(len(self) + count)

    def _write(self, values: np.ndarray) -> Any:
        if not any(values.strides):
            return values.flat[0]
        bits = values.view(f"i{values.itemsize}")  # As bits, NaN equals itself.
        least, most = int(bits.min()), int(bits.max())
        if least == most:
            return values[0]
        if values.dtype.kind == "i":
            fitting = (each.dtype for each in _NARROW if each.min <= least and most <= each.max)
            values = values.astype(next(fitting, values.dtype), copy=False)
        stored = _Stored(self._file.seek(0, os.SEEK_END), values.dtype)
        self._file.write(np.ascontiguousarray(values).data)
        return stored

    def blocks(self, names: Collection[str] = ()) -> Iterator[Columns]:
        """All the rows in order, with the columns that `names` picks, or else with all."""
        for batch, count in enumerate(np.diff(self._starts).tolist()):
            for at in range(0, count, BLOCK_ROWS):
                yield self._piece(batch, at, min(at + BLOCK_ROWS, count), names)

    def read(self, start: int, stop: int, names: Collection[str] = ()) -> Columns:
        """The rows from `start` up to `stop`, of which there must be one at least."""
        pieces, starts = [], self._starts
        while start < min(stop, len(self)):
            batch = bisect.bisect_right(starts, start) - 1
            end = min(stop, starts[batch + 1])
            pieces.append(self._piece(batch, start - starts[batch], end - starts[batch], names))
            start = end
        return joined(pieces)

    def take(self, positions: np.ndarray, names: Collection[str] = ()) -> Columns:
        """The rows at `positions`, which is quick if most lie near each other. -1 gives zeros."""
        least, most = int(positions.min(initial=len(self))), int(positions.max(initial=-1))
        if 0 <= least <= most < least + 2 * max(len(positions), BLOCK_ROWS):
            at = positions - least
            return {name: each[at] for name, each in self.read(least, most + 1, names).items()}
        found = {
            name: np.zeros(len(positions), self._dtypes[name]) for name in names or self._dtypes
        }
        order = np.argsort(positions, kind="stable")
        order = order[positions[order] >= 0]
        for own in np.split(order, np.flatnonzero(np.diff(positions[order] // BLOCK_ROWS)) + 1):
            for name, values in self.take(positions[own], names).items() if len(own) else ():
                found[name][own] = values
        return found

    def _piece(self, batch: int, start: int, stop: int, names: Collection[str]) -> Columns:
        found = {}
        for name in names or self._dtypes:
            kept, dtype = (
                self._batches[batch].get(name, self._lacking.get(name)),
                self._dtypes[name],
            )
            if isinstance(kept, _Stored):
                values = np.empty(stop - start, kept.dtype)
                with self._lock:
                    self._file.seek(kept.offset + start * values.itemsize)
                    self._file.readinto(values.data)
                found[name] = values.astype(dtype, copy=False)
            else:
                found[name] = np.broadcast_to(dtype.type(kept), stop - start)
        return found


def joined(pieces: list[Columns]) -> Columns:
    if len(pieces) == 1:
        return pieces[0]
    return {name: _joined([each[name] for each in pieces]) for name in pieces[0]}


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    if all(not any(each.strides) and each[0] == parts[0][0] for each in parts):
        return np.broadcast_to(parts[0][0], sum(map(len, parts)))
    return np.concatenate(parts)


def _discard(file: Any) -> None:
    with suppress(OSError):  # After a full disk, it would try the last write again.
        file.close()
