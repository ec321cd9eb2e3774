"""A trace as a cache meets it: what each logged request asks of the cache, and of which copy.

Three things are counted apart here. A *logged* request is a line of the log, and is what a run
scores. It is one or more *exchanges*: one for each slice that it touches. An exchange that may be
served from the cache is a *lookup*, and lookups are the only requests that a policy is told of.
"""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harness.core.trace import Catalogue, Chunk, Trace, dense_ids
from harness.jit import record

LOOKUP, PASS, WRITE, PURGE = range(4)
"""A pass goes to the origin. So does a write, which also drops the copy. A purge only drops it."""

BYPASS, NO_STORE, PARTIAL, LEAVES_MARKER = 1, 2, 4, 8
"""An exchange's marks. A bypass is fetched and stored without searching the cache. The reply to
`NO_STORE` is not kept. `PARTIAL` is a range or a conditional request, which costs the origin less
if it is relayed as it came. A pass that leaves a marker is Varnish's hit-for-miss."""
COUNTS_AGE, DATED = 16, 32
"""Further marks. The first says that an Age header shortens the reply's TTL. The second says that
the TTL ends at a date, so that time spent in another cache shortens it even without that header."""

EXCHANGE = record(
    time=np.float64,
    lifetime_s=np.float64,
    stale_s=np.float64,
    latency_s=np.float64,
    importance=np.float64,
    reply_bytes=np.int64,
    origin_bytes=np.int64,  # The body that the origin sends if it is asked, and answers in full.
    # A 304 needs it equal to the cached copy's. 0 is unknown, and -1 is never revalidated.
    version=np.int64,
    key=np.int64,  # Its index in `Units`, or -1.
    source=np.int64,  # The request's position in the trace that it came from, or -1.
    obj=np.int32,  # The id that the policy knows `key` by, or -1 if it is never looked up.
    viewer=np.int32,
    location=np.int16,
    kind=np.int8,
    marks=np.int8,
    first=np.bool_,  # Whether it is the first exchange of its logged request.
    last=np.bool_,
)

# The rules that may differ between the locations of a site, and that the loop applies.
LOCATION = record(
    **dict.fromkeys(("keep_s", "lock_timeout_s", "lock_age_s"), np.float64),
    min_uses=np.int32,
    # With `locks`, coalescing works as nginx's `proxy_cache_lock` does.
    **dict.fromkeys(("coalesces", "locks", "revalidates", "updates_in_background"), np.bool_),
    slices=np.bool_,
)


class Units(NamedTuple):
    """The things that can be cached, whole copies or their slices, each known by a key.

    A cache key may merge several of the source's objects into one copy, and Vary may split one.
    """

    catalogue: Catalogue
    """Indexed by key."""
    first_key: np.ndarray
    """Copy i has the keys from `first_key[i]` up to `first_key[i + 1]`."""
    objects: np.ndarray | None = None
    """For each copy, the source's first object that asks for it. None if they are the same."""

    def copies(self, keys: np.ndarray) -> np.ndarray:
        """The whole copy that each key is a part of; -1 for the key -1."""
        if self.first_key[-1] < len(self.first_key):  # No copy is cut.
            return keys
        return np.searchsorted(self.first_key, keys, side="right") - 1

    def owners(self, keys: np.ndarray) -> np.ndarray:
        """The source's object that each key stands for; -1 for the key -1."""
        copies = self.copies(keys)
        return copies if self.objects is None else np.where(copies < 0, -1, self.objects[copies])


class Traffic(Trace):
    """As a `Trace` it is the lookups alone, which is the future that an offline policy sees."""

    logged: int
    keys: np.ndarray
    """The key of each id."""
    ids: np.ndarray
    """The id of each key, or -1 if it is never looked up."""
    invalidates: bool
    notes: Sequence[str] = ()
    """What had to be assumed, a sentence each."""

    def __init__(
        self, source: Trace, units: Units, locations: np.ndarray, expires: bool = False
    ) -> None:
        """Makes one pass, to number the keys. With `expires`, copies may expire with no TTL."""
        self.source, self.units, self.locations = source, units, locations
        self.ids = np.full(int(units.first_key[-1]) + 1, -1, np.int32)  # The last is for key -1.
        found, lookups, objects = [], 0, 0
        self.logged, self.invalidates = 0, False
        for rows in self._outlines():
            asked = rows["kind"] == LOOKUP
            keys = rows["key"][asked]
            new = keys[self.ids[keys] < 0]
            new = new[dense_ids(new)[1]]
            self.ids[new] = np.arange(objects, objects + len(new))
            found.append(new)
            objects, lookups = objects + len(new), lookups + len(keys)
            self.logged += int(rows["first"].sum())
            self.invalidates |= bool((rows["kind"] >= WRITE).any())
            expires = expires or bool(np.isfinite(rows["lifetime_s"][asked]).any())
        # A policy sizes its arrays by the objects, so there is one even if nothing is looked up.
        self.keys = np.concatenate(found, dtype=np.int64) if objects else np.zeros(1, np.int64)
        columns: list[str] = [
            name for name in ("time", "importance", "viewer") if name in source.info.columns
        ]
        columns += [name for name, has in units.catalogue._asdict().items() if has is not None]
        self.info = replace(
            source.info,
            requests=lookups,
            objects=len(self.keys),
            columns=(*columns, *(["lifetime"] if expires else [])),
        )

    @abstractmethod
    def _rows(self) -> Iterator[np.ndarray]:
        """New `EXCHANGE` arrays of whole logged requests, in time order. `obj` is not filled in."""

    def _outlines(self) -> Iterator[Any]:
        """`_rows`, or just their `time`, `kind`, `key`, `first` and `lifetime_s`."""
        return self._rows()

    def exchanges(self) -> Iterator[np.ndarray]:
        for rows in self._rows():
            rows["obj"] = self.ids[rows["key"]]
            yield rows

    def lookups_in(self, logged: int) -> int:
        """How many lookups the first `logged` requests make."""
        lookups = 0
        for rows in self._outlines() if logged else ():
            counted = rows["first"].cumsum()
            lookups += int(((counted <= logged) & (rows["kind"] == LOOKUP)).sum())
            if (logged := logged - int(counted[-1])) <= 0:
                break
        return lookups

    def time_of(self, logged: int) -> float:
        """When the logged request of this number, from 0, begins."""
        for rows in self._outlines():
            times = rows["time"][rows["first"]]
            if logged < len(times):
                return float(times[logged])
            logged -= len(times)
        raise IndexError(logged)

    def catalogue(self) -> Catalogue:
        size, video, segment = (c if c is None else c[self.keys] for c in self.units.catalogue)
        return Catalogue(size, video if video is None else dense_ids(video)[0], segment)

    def chunks(self, *, times: bool = True, also: Collection[str] = ()) -> Iterator[Chunk]:
        fields = {"object": "obj", "lifetime": "lifetime_s"}
        names = [n for n in ("lifetime", "importance", "viewer") if n in self.info.columns]
        for rows in self.exchanges():
            asked = rows["kind"] == LOOKUP
            columns = {name: rows[fields.get(name, name)][asked] for name in ("object", *names)}
            yield Chunk(rows["time"][asked] if times else None, **columns)


def joined(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate records. NumPy would drop their padding, on which compiled code relies."""
    return np.concatenate(pieces, dtype=pieces[0].dtype)
