"""What the engine needs of a trace, and a trace held in memory."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harness.core.errors import InputError

CHUNK_REQUESTS = 983_040  # Eight of DuckDB's row groups.


class Chunk(NamedTuple):
    """Consecutive requests, as contiguous arrays. A column that the trace lacks is None."""

    time: np.ndarray | None
    """float64 seconds since the trace's first request, never falling. None if not asked for."""
    object: np.ndarray
    """int32 ids, dense and in order of first appearance."""
    lifetime: np.ndarray | None = None
    """float64 seconds; infinity where a request has none."""
    importance: np.ndarray | None = None
    """float64."""
    viewer: np.ndarray | None = None
    """int32 ids, dense and in order of first appearance."""

    def cut(self, start: int, stop: int) -> "Chunk":
        return Chunk._make(None if column is None else column[start:stop] for column in self)


class Catalogue(NamedTuple):
    """What is fixed about each object, indexed by its id. A column that is lacking is None."""

    size: np.ndarray | None = None
    """int64 bytes, at least 1."""
    video: np.ndarray | None = None
    """int32 ids, dense and in order of first appearance."""
    segment: np.ndarray | None = None
    """int32 position in the video; consecutive segments differ by 1."""


@dataclass(frozen=True)
class TraceInfo:
    name: str
    """What `--trace` takes to open this trace again (with the same seed, if it is generated)."""
    content_hash: str
    requests: int
    objects: int
    duration_s: float
    columns: tuple[str, ...] = ()
    """Those it has of: time, size, lifetime, importance, viewer, video, segment."""
    synthetic: bool = False
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Replay options that suit it, such as `rules`, `capacity`, `warmup` and `time_scale`."""


class Trace(ABC):
    """Requests in time order, read in chunks so that memory stays flat."""

    info: TraceInfo

    @abstractmethod
    def catalogue(self) -> Catalogue: ...

    @abstractmethod
    def chunks(self, *, times: bool = True) -> Iterator[Chunk]:
        """Every request, at most `CHUNK_REQUESTS` at once. `times=False` spares reading them."""

    def whole(self) -> Chunk:
        """Every request in one chunk."""
        columns = zip(*self.chunks(), strict=True)
        return Chunk._make(None if part[0] is None else np.concatenate(part) for part in columns)


def dense_ids(values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Ids in order of first appearance, and the position at which each id first appears."""
    _, first, inverse = np.unique(np.asarray(values), return_index=True, return_inverse=True)
    order = np.argsort(first)
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return rank[inverse], first[order]


class ArrayTrace(Trace):
    """A trace made from one array a column, each with one entry a request, in time order.

    An object takes its size, video and segment from its first request. `labels[id]` is the
    value in `objects` that became `id`.
    """

    def __init__(
        self,
        objects: ArrayLike,
        *,
        name: str = "arrays",
        synthetic: bool = False,
        defaults: Mapping[str, Any] | None = None,
        **columns: ArrayLike | None,
    ) -> None:
        ids, first = dense_ids(objects)
        given = {key: np.asarray(value) for key, value in columns.items() if value is not None}
        _check_columns(name, len(ids), given)
        self.labels = np.asarray(objects)[first]

        def column(key: str, dtype: type, rows: Any = slice(None)) -> np.ndarray | None:
            if key not in given:
                return None
            values = dense_ids(given[key])[0] if key in ("viewer", "video") else given[key]
            return np.array(values[rows], dtype)

        time = given.get("time", np.arange(len(ids)))
        time = (time - time[0]).astype(np.float64)
        self._requests = Chunk(
            time,
            ids,
            column("lifetime", np.float64),
            column("importance", np.float64),
            column("viewer", np.int32),
        )
        self._catalogue = Catalogue(
            column("size", np.int64, first),
            column("video", np.int32, first),
            column("segment", np.int32, first),
        )
        digest = hashlib.sha256()
        for values in (*self._requests, *self._catalogue):
            digest.update(b"-" if values is None else values.data)
        self.info = TraceInfo(
            name=name,
            content_hash=digest.hexdigest(),
            requests=len(ids),
            objects=len(first),
            duration_s=float(time[-1]),
            columns=tuple(given),
            synthetic=synthetic,
            defaults=defaults or {},
        )

    def catalogue(self) -> Catalogue:
        return self._catalogue

    def chunks(self, *, times: bool = True) -> Iterator[Chunk]:
        requests = self._requests if times else self._requests._replace(time=None)
        for start in range(0, self.info.requests, CHUNK_REQUESTS):
            yield requests.cut(start, start + CHUNK_REQUESTS)


def _check_columns(name: str, requests: int, columns: Mapping[str, np.ndarray]) -> None:
    if requests == 0:
        raise InputError(f"{name} has no requests.")
    least = {"size": 1, "lifetime": 0, "importance": 0}
    for key, values in columns.items():
        if key not in (*least, "time", "viewer", "video", "segment"):
            raise TypeError(f"a trace has no column {key!r}")
        if values.shape != (requests,):
            raise InputError(f"{name}: {key} needs one value for each of {requests} requests.")
        if key in least and not (values >= least[key]).all():
            raise InputError(f"{name}: every {key} must be {least[key]} or more.")
        if key == "time" and not (np.isfinite(values).all() and (values[1:] >= values[:-1]).all()):
            raise InputError(f"{name}: times must be finite and never fall; sort the requests.")
