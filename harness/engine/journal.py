"""The record of a replay, request by request, for breakdowns and decision files."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from harness.jit import Struct, compiled, python, record

# What became of a logged request. With several slices, the highest of their codes counts.
SERVED, SERVED_STALE, COALESCED, REVALIDATED, FETCHED, PASSED, INTERRUPTED = range(7)
OUTCOMES = ("hit", "stale hit", "delayed hit", "revalidated", "miss", "pass", "interrupted")
# Why a miss found no copy to serve.
FIRST, TOO_LARGE, WAS_EXPIRED, WAS_EVICTED, NOT_ADMITTED, UNCACHEABLE = range(6)
# Why a copy left. A policy is told of a purge as of an expiry.
PURGED = 2
REMOVALS = ("evicted", "expired", "purged")

REQUEST = record(
    **dict.fromkeys(("time", "wait_s"), np.float64),
    **dict.fromkeys(("source", "key", "reply_bytes", "bytes_hit"), np.int64),
    # What it made the origin serve. The latest request is charged with a prefetch.
    **dict.fromkeys(("origin_requests", "origin_bytes"), np.int64),
    window=np.int32,
    unsettled=np.int32,  # How many waits and unanswered downloads may still change the row.
    outcome=np.int8,
    cause=np.int8,  # Why it missed, or -1 if it did not.
)
REMOVAL = record(
    **dict.fromkeys(("time", "age_s", "idle_s"), np.float64),
    **dict.fromkeys(("request", "key"), np.int64),
    cause=np.int8,
)
LEAST_ROWS = 1024


class Entries(NamedTuple):
    """The journal of consecutive logged requests. Times are the trace's, before any time scale."""

    start: int
    """How many logged requests came before these, counting those of the warm-up."""
    requests: np.ndarray
    """One `REQUEST` row per logged request."""
    removals: np.ndarray
    """One `REMOVAL` row per copy that left. `request` numbers the latest logged request."""


class Ring(Struct):
    """Rows that are numbered as they are added, and taken out from the oldest on.

    A subclass declares `rows`, whose length is a power of two. Adding a row may move them all, so
    hold no record across `add`. A row's number may be stored in 32 bits, since only its low bits
    are used to find it.
    """

    rows: np.ndarray
    taken: int
    added: int

    def add(self) -> int:
        """Add a row of zeros, and return its number."""
        if self.added - self.taken == len(self.rows):
            self.grow()
        self.added += 1
        return self.added - 1

    def row(self, number: int) -> Any:
        return self.rows[number & (len(self.rows) - 1)]

    @python
    def grow(self) -> None:
        rows = np.zeros(max(2 * len(self.rows), LEAST_ROWS), self.rows.dtype)
        numbers = np.arange(self.taken, self.added)
        rows[numbers & (len(rows) - 1)] = self.rows[numbers & (len(self.rows) - 1)]
        self.rows = rows

    @python
    def held(self, column: str) -> np.ndarray:
        """One column of the rows that have not been taken, oldest first."""
        return np.concatenate([each[column] for each in self._oldest(self.added - self.taken)])

    @python
    def take(self, count: int) -> np.ndarray:
        # As bytes, since NumPy copies records field by field.
        pieces = [each.view(np.uint8) for each in self._oldest(count)]
        rows, self.taken = np.concatenate(pieces).view(self.rows.dtype), self.taken + count
        for each in pieces:
            each[:] = 0
        return rows

    @python
    def _oldest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """So many rows, as those up to the end of the ring and those that wrap around."""
        first = self.rows[self.taken & (len(self.rows) - 1) :][:count]
        return first, self.rows[: count - len(first)]


@compiled(boundscheck=False)
class RequestRing(Ring):
    rows: Annotated[np.ndarray, REQUEST]


@compiled(boundscheck=False)
class RemovalRing(Ring):
    rows: Annotated[np.ndarray, REMOVAL]


@compiled(boundscheck=False)
class Journal(Struct):
    """The rows that observers have not been given yet. See `observers.py`."""

    requests: RequestRing
    removals: RemovalRing

    def latest(self) -> Any:
        """The row of the logged request that is being served, or was served last."""
        return self.requests.row(self.requests.added - 1)

    def charge(self, request: int, size: int) -> None:
        row = self.requests.row(request)
        row.origin_requests += 1
        row.origin_bytes += size

    def remove(self, now: float, key: int, cause: int, kept_s: float, used_s: float) -> None:
        row = self.removals.row(self.removals.add())
        row.time, row.request, row.key, row.cause = now, self.requests.added - 1, key, cause
        row.age_s, row.idle_s = now - kept_s, now - used_s
