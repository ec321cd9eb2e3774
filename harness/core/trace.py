"""What the engine needs of a trace, and a trace held in memory.

The fields of `Chunk` and `Catalogue` are the one table of columns. Sorting, the store, filters,
export and `ArrayTrace` all follow it, so a new column is one field here, and its use.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from harness.core.errors import InputError, unknown
from harness.core.side import Vocabulary, as_text, coded

CHUNK_REQUESTS = 983_040  # Eight of DuckDB's row groups.
LONG_REQUESTS = 1_000_000
"""From this length on, a second thread reads a trace ahead, and its loop is specialised."""


@dataclass(frozen=True)
class Column:
    dtype: type[np.generic]
    kind: Literal["number", "id", "text"] = "number"
    """Ids are dense, in order of first appearance. Text is a code into `Trace.vocabulary`."""
    least: float | None = None
    most: float | None = None
    unknown: float | None = None
    """What stands for no value. A column that has this is a detail: it is read only when asked
    for, and counts towards `details_hash` and not `content_hash`."""
    is_secret: bool = False
    """Whether a reader keeps only that there was a value, as the text "1"."""


Values: TypeAlias = np.ndarray | None
_ID = Column(np.int32, "id")
_TEXT = Column(np.int32, "text", unknown=0)
_SECRET = Column(np.int32, "text", unknown=0, is_secret=True)
_BYTES = Column(np.int64, least=-1, unknown=-1)


class Chunk(NamedTuple):
    """Consecutive requests, as contiguous arrays. A column that the trace lacks is None."""

    time: Annotated[Values, Column(np.float64)]
    """Seconds since the trace's first request, never falling. None if not asked for."""
    object: Annotated[np.ndarray, _ID]
    lifetime: Annotated[Values, Column(np.float64, least=0)] = None
    """Seconds; infinity where a request has none."""
    importance: Annotated[Values, Column(np.float64, least=0, most=1e100)] = None
    """The weight of a hit. The upper limit keeps every sum of importances finite."""
    viewer: Annotated[Values, _ID] = None

    method: Annotated[Values, _TEXT] = None
    """In upper case."""
    status: Annotated[Values, Column(np.int32, least=0, unknown=0)] = None
    host: Annotated[Values, _TEXT] = None
    content_type: Annotated[Values, _TEXT] = None
    cache_control: Annotated[Values, _TEXT] = None
    cache_status: Annotated[Values, _TEXT] = None
    """The server's own word, such as HIT or TCP_MISS."""
    node: Annotated[Values, _TEXT] = None
    reply_bytes: Annotated[Values, _BYTES] = None
    """The body bytes of this reply, which may be a part of the object or none of it."""
    range_start: Annotated[Values, _BYTES] = None
    range_end: Annotated[Values, _BYTES] = None
    """Inclusive. Both ends come from Content-Range, else from Range."""
    total_bytes: Annotated[Values, _BYTES] = None
    """Content-Range's total, or a logged size of the whole object."""
    elapsed: Annotated[Values, Column(np.float64, least=0, unknown=0)] = None
    """Seconds from the request's start to its logged time."""

    # The reply's headers, as the origin sent them
    expires: Annotated[Values, _TEXT] = None
    x_accel_expires: Annotated[Values, _TEXT] = None
    age: Annotated[Values, Column(np.int32, least=-1, unknown=-1)] = None
    vary: Annotated[Values, _TEXT] = None
    etag: Annotated[Values, _TEXT] = None
    last_modified: Annotated[Values, _TEXT] = None
    content_length: Annotated[Values, _BYTES] = None
    content_encoding: Annotated[Values, _TEXT] = None
    set_cookie: Annotated[Values, _SECRET] = None
    # The request's headers
    cookie: Annotated[Values, _SECRET] = None
    authorization: Annotated[Values, _SECRET] = None
    accept_encoding: Annotated[Values, _TEXT] = None
    # What the server fetched for this request, if anything
    upstream_bytes: Annotated[Values, _BYTES] = None
    upstream_time: Annotated[Values, Column(np.float64, least=-1, unknown=-1)] = None

    extras: Values = None
    """The user's own columns: int32 codes, with one column for each of `TraceInfo.extras`. They
    are read if `also` names `EXTRAS`, and `Trace.extra` says what they stand for."""

    def cut(self, start: int, stop: int) -> "Chunk":
        return Chunk._make(None if column is None else column[start:stop] for column in self)


class Catalogue(NamedTuple):
    """What is fixed about each object, indexed by its id. A column that is lacking is None."""

    size: Annotated[Values, Column(np.int64, least=1)] = None
    """Bytes."""
    video: Annotated[Values, _ID] = None
    segment: Annotated[Values, Column(np.int32)] = None
    """Position in the video; consecutive segments differ by 1."""


EXTRAS = "extras"
COLUMNS: dict[str, Column] = {
    name: hint.__metadata__[0]
    for table in (Chunk, Catalogue)
    for name, hint in table.__annotations__.items()
    if name != EXTRAS
}
DETAILS = tuple(name for name, column in COLUMNS.items() if column.unknown is not None)
HEADERS = DETAILS[DETAILS.index("expires") :]
"""The details that tell how an HTTP cache treats a reply, beyond Cache-Control."""


class Writes(NamedTuple):
    """The writes and deletes of a key-value or block trace, in order. They are not requests."""

    position: np.ndarray
    """int64: how many requests come before it."""
    time: np.ndarray
    """float64, on the requests' clock, so below 0 before the first request."""
    object: np.ndarray
    """int32; -1 if no request reads it."""
    lifetime: np.ndarray
    """float64 seconds; infinity if it gives none."""


@dataclass(frozen=True)
class TraceInfo:
    name: str
    """What `--trace` takes to open this trace again (with the same seed, if it is generated)."""
    content_hash: str
    requests: int
    objects: int
    duration_s: float
    columns: tuple[str, ...] = ()
    """Those of `COLUMNS` that it has, but for `object`."""
    synthetic: bool = False
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Replay options that suit it, such as `rules`, `capacity`, `warmup` and `time_scale`."""
    details_hash: str = ""
    """The hash of the `DETAILS`, writes, extras and attributes, or "" if it has none of them."""
    format: str = ""
    """The format of the files that it was read from."""
    warnings: tuple[str, ...] = ()
    """What looked wrong when it was read, a sentence each."""
    time_step_s: float | None = None
    """The resolution of a log's clock, such as 1 or 0.001."""
    start_s: float | None = None
    """The Unix time of the first request, if its source has a real clock."""
    label: str | None = None
    """What reports call it, if not by its name."""
    empty_columns: tuple[str, ...] = ()
    """The `DETAILS` that its source has, but never with a value. They are not in `columns`."""
    extras: tuple[str, ...] = ()
    """The names of the further columns that `--extra` kept of each request."""
    attributes: tuple[str, ...] = ()
    """The names of the columns that `--attributes` gave each object."""
    changes: tuple[int, ...] = ()
    """After how many requests its generator changes the workload, each time."""
    earlier_requests: int = 0
    """How many of its first requests are those of a `--warmup-trace`."""

    def readable(self, names: Collection[str]) -> list[str]:
        """Those of `names` that are details or `EXTRAS` of this trace, ready to be `also`."""
        held = {*self.columns} & {*DETAILS} | ({EXTRAS} if self.extras else set())
        return [name for name in names if name in held]


class Extra(Vocabulary):
    """One of a trace's extras. A chunk's texts are `texts[code]` for each of `codes(chunk)`, and
    its numbers are `numbers[codes(chunk)]`."""

    def __init__(self, index: int, texts: Sequence[str]) -> None:
        super().__init__(texts)
        self._index = index

    def codes(self, chunk: Chunk) -> np.ndarray:
        assert chunk.extras is not None, "read the chunk with also=[EXTRAS]"
        return chunk.extras[:, self._index]


class Trace(ABC):
    """Requests in time order, read in chunks so that memory stays flat."""

    info: TraceInfo

    @abstractmethod
    def catalogue(self) -> Catalogue: ...

    @abstractmethod
    def chunks(self, *, times: bool = True, also: Collection[str] = ()) -> Iterator[Chunk]:
        """Every request, at most `CHUNK_REQUESTS` at once.

        `times=False` spares reading the times. `also` names the `DETAILS` to read. A subclass
        with no details need not take `also`: callers name only those in `info.columns`, if any.
        """

    def whole(self, also: Collection[str] = ()) -> Chunk:
        """Every request in one chunk."""
        columns = zip(*(self.chunks(also=also) if also else self.chunks()), strict=True)
        return Chunk._make(None if part[0] is None else np.concatenate(part) for part in columns)

    def vocabulary(self, name: str) -> Sequence[str]:
        """What each code of a text column stands for. Code 0 is "", unknown."""
        return [""]

    def extra(self, name: str) -> Extra:
        """One of `info.extras`."""
        if name not in self.info.extras:
            raise unknown("extra column", name, self.info.extras, "--extra names those to keep.")
        return Extra(self.info.extras.index(name), self.extra_texts(name))

    def extra_texts(self, name: str) -> Sequence[str]:
        """What each code of an extra stands for, just as the source wrote it. Code 0 is ""."""
        raise NotImplementedError

    def attribute_texts(self, name: str) -> Sequence[str]:
        """Each object's cell in one of `info.attributes`, or "" if it has none."""
        raise NotImplementedError

    def writes(self) -> Writes | None:
        return None

    def object_names(self) -> Sequence[str]:
        """Each object's id as its source wrote it."""
        return [str(number) for number in range(self.info.objects)]


def chunk_columns(info: TraceInfo, times: bool, also: Collection[str]) -> list[str]:
    """Which of a trace's columns `chunks` reads, given its arguments."""
    for name in also:
        if name not in (*COLUMNS, EXTRAS):
            raise TypeError(f"a trace has no column {name!r}")
    spared = {*DETAILS, *(() if times else ["time"])} - {*also}
    wanted = {"object", *info.columns, *info.readable(also)} - spared
    return [name for name in Chunk._fields if name in wanted]


def as_unix_time(seconds: float) -> float | None:
    """None for a clock that counts from the trace's own start, as one before 1973 must."""
    return seconds if seconds >= 1e8 else None


def name_by_content(kind: str, *hashes: str) -> str:
    """A name for a trace that has none. It must be unique, or its runs would replace others."""
    return f"{kind}-{hashlib.sha256(''.join(hashes).encode()).hexdigest()[:8]}"


def dense_ids(values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Ids in order of first appearance, and the position at which each id first appears."""
    _, first, inverse = np.unique(np.asarray(values), return_index=True, return_inverse=True)
    order = np.argsort(first)
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return rank[inverse], first[order]


class ArrayTrace(Trace):
    """A trace made from one array per column, each with one entry per request, in time order.

    An object takes its size, video and segment from its first request. `labels[id]` is the
    value in `objects` that became `id`. A text column takes strings, with "" or None for unknown.
    `writes` names objects by id, and times from the first request. `extra` holds further columns
    by name, for `cache.extra`.
    """

    def __init__(
        self,
        objects: ArrayLike,
        *,
        name: str | None = None,
        synthetic: bool = False,
        defaults: Mapping[str, Any] | None = None,
        writes: Writes | None = None,
        extra: Mapping[str, ArrayLike] | None = None,
        **columns: ArrayLike | None,
    ) -> None:
        ids, first = dense_ids(objects)
        given = {key: np.asarray(value) for key, value in columns.items() if value is not None}
        _check_columns(name or "arrays", len(ids), given)
        self.labels = np.asarray(objects)[first]
        self._vocabularies: dict[str, list[str]] = {}
        self._writes = None if writes is None else _checked_writes(name or "arrays", writes, ids)

        time = given.get("time", np.arange(len(ids)))
        typed = {key: self._typed(key, values) for key, values in given.items()}
        typed |= {"time": (time - time[0]).astype(np.float64), "object": ids}
        self._extra_texts: dict[str, list[str]] = {}
        if extra:
            typed[EXTRAS] = self._coded_extras(name or "arrays", len(ids), extra)
        fixed = {key: typed.pop(key)[first] for key in Catalogue._fields if key in typed}
        self._requests, self._catalogue = Chunk(**typed), Catalogue(**fixed)
        content_hash, details_hash = self._content_hash(), self._details_hash()
        self.info = TraceInfo(
            name=name or name_by_content("arrays", content_hash, details_hash),
            content_hash=content_hash,
            requests=len(ids),
            objects=len(first),
            duration_s=float(typed["time"][-1]),
            columns=tuple(given),
            synthetic=synthetic,
            defaults=defaults or {},
            details_hash=details_hash,
            start_s=as_unix_time(float(time[0])) if time.dtype.kind in "iuf" else None,
            extras=tuple(self._extra_texts),
        )

    def _coded_extras(self, name: str, requests: int, extra: Mapping[str, ArrayLike]) -> np.ndarray:
        if not isinstance(extra, Mapping):
            raise InputError(f'{name}: extra takes arrays by name, as in {{"rating": ratings}}.')
        codes = np.empty((requests, len(extra)), np.int32)
        for index, (key, given) in enumerate(extra.items()):
            if (values := np.asarray(given, object)).shape != (requests,):
                raise InputError(f"{name}: {key} needs one value for each of {requests} requests.")
            codes[:, index], self._extra_texts[str(key)] = coded(map(as_text, values))
        return codes

    def _typed(self, key: str, values: np.ndarray) -> np.ndarray:
        column = COLUMNS[key]
        if column.kind == "text":
            texts = ["" if value is None else str(value) for value in values.tolist()]
            texts = [text.upper() for text in texts] if key == "method" else texts
            values, self._vocabularies[key] = coded(texts)
        return np.array(dense_ids(values)[0] if column.kind == "id" else values, column.dtype)

    def _content_hash(self) -> str:
        digest = hashlib.sha256()
        for key, values in (self._requests._asdict() | self._catalogue._asdict()).items():
            if key not in (*DETAILS, EXTRAS):
                digest.update(b"-" if values is None else values.data)
        return digest.hexdigest()

    def _details_hash(self) -> str:
        names = [key for key in (*DETAILS, EXTRAS) if getattr(self._requests, key) is not None]
        digest = hashlib.sha256(json.dumps([names, self._vocabularies], sort_keys=True).encode())
        if self._extra_texts:
            digest.update(json.dumps(self._extra_texts).encode())
        for values in (*(getattr(self._requests, key) for key in names), *(self._writes or ())):
            digest.update(values.data)
        return digest.hexdigest() if names or self._writes else ""

    def catalogue(self) -> Catalogue:
        return self._catalogue

    def chunks(self, *, times: bool = True, also: Collection[str] = ()) -> Iterator[Chunk]:
        columns: dict[str, Any] = {
            key: getattr(self._requests, key)
            for key in chunk_columns(self.info, False, set(also) - {"time"})
        }
        requests = Chunk(self._requests.time if times else None, **columns)
        for start in range(0, self.info.requests, CHUNK_REQUESTS):
            yield requests.cut(start, start + CHUNK_REQUESTS)

    def vocabulary(self, name: str) -> Sequence[str]:
        return self._vocabularies.get(name, [""])

    def extra_texts(self, name: str) -> Sequence[str]:
        return self._extra_texts[name]

    def writes(self) -> Writes | None:
        return self._writes

    def object_names(self) -> Sequence[str]:
        return [str(label) for label in self.labels.tolist()]


def _check_columns(name: str, requests: int, columns: Mapping[str, np.ndarray]) -> None:
    if requests == 0:
        raise InputError(f"{name} has no requests.")
    for key, values in columns.items():
        if key not in COLUMNS or key == "object":
            raise TypeError(f"a trace has no column {key!r}")
        if values.shape != (requests,):
            raise InputError(f"{name}: {key} needs one value for each of {requests} requests.")
        least = COLUMNS[key].least
        if least is not None and not (values >= least).all():
            raise InputError(f"{name}: every {key} must be {least} or more.")
        check_limit(name, key, values)
        if key == "time" and not (np.isfinite(values).all() and (values[1:] >= values[:-1]).all()):
            raise InputError(f"{name}: times must be finite and never fall; sort the requests.")


def check_limit(name: str, key: str, values: np.ndarray) -> None:
    most = COLUMNS[key].most
    if most is not None and (largest := float(values.max())) > most:
        raise InputError(
            f"{name}: one {key} is {largest:g}, and the limit is {most:g}; scale them."
        )


def _checked_writes(name: str, writes: Writes, ids: np.ndarray) -> Writes:
    typed = Writes._make(map(np.array, writes, (np.int64, np.float64, np.int32, np.float64)))
    if any(values.shape != (typed.position.size,) for values in typed):
        raise InputError(f"{name}: each column of the writes needs one value for each write.")
    if (np.diff(typed.position, prepend=0, append=len(ids)) < 0).any():
        raise InputError(f"{name}: the writes' positions must rise from 0 to {len(ids)} at most.")
    if ((typed.object < -1) | (typed.object > ids.max()) | ~(typed.lifetime >= 0)).any():
        raise InputError(
            f"{name}: a write needs an object's id or -1, and a lifetime of 0 or more."
        )
    return typed
