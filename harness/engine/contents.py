"""What the cache holds, and what the engine knows of each object."""

import math
from typing import Annotated, Any

import numpy as np

from harness.core.rules import Capacity, Rules
from harness.core.trace import Catalogue, TraceInfo
from harness.engine.instants import instant_end
from harness.engine.traffic import LOCATION
from harness.jit import (
    Fixed,
    Int32s,
    Ints,
    Struct,
    UInt8s,
    compiled,
    kernel,
    preload,
    python,
    record,
)
from harness.jit.layout import aligned_zeros

# One cache line, so that a request costs one trip to memory whatever the rules.
OBJECT = record(
    size=np.int64,
    # The first two describe the cached copy, and the other two the latest request.
    **dict.fromkeys(("asked_s", "lifetime_s", "last_lifetime_s", "importance"), np.float64),
    # `download` is the first one under way. There are more only if requests are not coalesced.
    **dict.fromkeys(("download", "downloads", "waiting"), np.int32),
    **dict.fromkeys(("recent_stream", "newest_stream", "streams"), np.int32),
)
ObjectRows = Annotated[np.ndarray, OBJECT]

# What a proxy needs besides. The `last_` columns describe the latest request, and `absence` is the
# cause that the next miss will be given.
COPY = record(
    **dict.fromkeys(("stale_s", "last_stale_s", "kept_s", "used_s", "deleted_s"), np.float64),
    **dict.fromkeys(("version", "last_version"), np.int64),
    **dict.fromkeys(("location", "last_location", "absence"), np.int16),
    was_requested=np.bool_,
)

UTILITY_FRESH, UTILITY_STALE = 1.5, 0.1
_UTILITY_SLOPE = (UTILITY_FRESH - UTILITY_STALE) / (math.e - 1)


@kernel
def exp_less_one(x: float) -> float:
    """Padé's approximant: within 1e-12 from 0 to 1, inlined, and the same on every machine."""
    square = x * x
    odd = x * (332640 + square * (10080 + square * 42))
    even = 665280 + square * 75600 + square * square * (840 + square)
    return 2 * odd / (even - odd)


@kernel
def stored_size(size: Any, overhead: int, block_size: int) -> Any:
    """The capacity that a body of this size takes. `size` may be an array."""
    return (size + overhead + block_size - 1) // block_size * block_size


@compiled(boundscheck=False)
class Contents(Struct):
    """Under rules that need none of its columns, `rows` is never touched and takes no memory."""

    rows: ObjectRows
    uses_rows: Fixed[bool]
    cached: UInt8s  # One bit per object, so that it stays in the processor's cache.
    count: int
    capacity: int
    free: int
    in_bytes: Fixed[bool]
    object_size: int
    sizes: Ints
    has_sizes: Fixed[bool]
    size_step: Fixed[int]
    """The size of `obj` is `sizes[obj * size_step]`, be that in `rows` or in an array apart."""
    videos: Int32s
    segments: Int32s
    has_lifetimes: Fixed[bool]
    has_importance: Fixed[bool]
    keeps_ages: Fixed[bool]

    proxied: Fixed[bool]
    copies: Annotated[np.ndarray, COPY]
    locations: Annotated[np.ndarray, LOCATION]
    inactive_s: float
    trim_s: float
    overhead: int
    block_size: int

    def __init__(
        self, trace: TraceInfo, catalogue: Catalogue, rules: Rules, capacity: Capacity, ages: bool
    ) -> None:
        self.rows = aligned_zeros(trace.objects, OBJECT)
        self.cached = np.zeros(trace.objects // 8 + 1, np.uint8)
        self.capacity = self.free = capacity.amount
        self.in_bytes, self.object_size = capacity.unit == "bytes", rules.object_size or 1
        self.has_lifetimes = "lifetime" in trace.columns
        self.has_importance = "importance" in trace.columns
        self.keeps_ages = ages or self.has_lifetimes
        for name, column in zip(("sizes", "videos", "segments"), catalogue, strict=True):
            if column is not None:
                setattr(self, name, column)
        has_costs = rules.downloads_take_time or rules.serve_rate or rules.misses == "redirect"
        self.has_sizes = len(self.sizes) > 0
        self.uses_rows = bool(has_costs) or self.has_lifetimes or self.has_importance
        self.size_step = 1
        self._meets_most = trace.objects <= trace.requests
        if self.uses_rows:
            self.put_sizes_in_rows()

    @python
    def put_sizes_in_rows(self) -> None:
        """A node that meets only a few of a network's objects should not touch a row for each."""
        if self.has_sizes and self.size_step == 1 and self._meets_most:
            self.rows["size"] = self.sizes
            self.sizes, self.size_step = self.rows.view(np.int64), OBJECT.itemsize // 8

    @python
    def put_behind_proxy(self, rules: Rules, locations: np.ndarray) -> None:
        self.proxied, self.copies = True, aligned_zeros(len(self.rows), COPY)
        self.keeps_ages = True
        self.put_sizes_in_rows()
        self.locations, self.inactive_s = locations, rules.inactive or math.inf
        self.trim_s = rules.trim_every or 0.0
        self.overhead, self.block_size = rules.overhead or 0, rules.block_size or 1

    def preload(self, obj: int) -> None:
        preload(self.cached, obj >> 3)
        if self.proxied:
            preload(self.copies, obj)
        if self.uses_rows or self.proxied:
            preload(self.rows, obj)
        if self.has_sizes and self.size_step == 1:
            preload(self.sizes, obj)

    def holds(self, obj: int) -> bool:
        return self.cached[obj >> 3] >> (obj & 7) & 1 == 1

    def size(self, obj: int) -> int:
        return self.sizes[obj * self.size_step] if self.has_sizes else self.object_size

    def weight(self, obj: int) -> int:
        if self.proxied and self.in_bytes:
            return stored_size(self.size(obj), self.overhead, self.block_size)
        return self.size(obj) if self.in_bytes else 1

    def last_lifetime(self, obj: int) -> float:
        return self.rows[obj].last_lifetime_s if self.has_lifetimes else math.inf

    def expires_s(self, obj: int) -> float:
        """When the cached copy leaves, if nothing more happens to it."""
        stale_from_s = self.rows[obj].asked_s + self.rows[obj].lifetime_s
        if not self.proxied:
            return stale_from_s
        copy = self.copies[obj]
        idle_s = self.next_trim_s(copy.used_s + self.inactive_s)
        due_s = min(stale_from_s + copy.stale_s + self.locations[copy.location].keep_s, idle_s)
        # To the nanosecond, so that rounding does not order the copies that leave together.
        return np.rint(due_s * 1e9) / 1e9

    def next_trim_s(self, time_s: float) -> float:
        if self.trim_s == 0:
            return time_s
        return (np.floor(instant_end(time_s) / self.trim_s) + 1) * self.trim_s

    def awaits_deletion(self, obj: int, now: float) -> bool:
        """Whether a copy that is not held has been evicted, but is still there to be served."""
        return self.copies[obj].deleted_s > instant_end(now) and self.expires_s(obj) > instant_end(
            now
        )

    def is_fresh(self, obj: int, grace_s: float, now: float) -> bool:
        return self.rows[obj].asked_s + self.rows[obj].lifetime_s + grace_s > instant_end(now)

    def is_worth_keeping(self, obj: int, asked_s: float, lifetime_s: float, now: float) -> bool:
        """False for a copy that would have to leave as it arrives."""
        if self.proxied:
            copy = self.copies[obj]
            keep_s = self.locations[copy.last_location].keep_s
            return asked_s + lifetime_s + copy.last_stale_s + keep_s > instant_end(now)
        return not self.has_lifetimes or asked_s + lifetime_s > instant_end(now)

    def importance(self, obj: int) -> float:
        return self.rows[obj].importance if self.has_importance else 1.0

    def utility(self, obj: int, now: float) -> float:
        """What a hit on the cached `obj` earns."""
        if not self.has_lifetimes:
            return self.importance(obj) * UTILITY_FRESH
        copy = self.rows[obj]
        if self.proxied and now - copy.asked_s >= copy.lifetime_s:
            return self.importance(obj) * UTILITY_STALE
        staleness = exp_less_one((now - copy.asked_s) / copy.lifetime_s)
        return self.importance(obj) * (UTILITY_FRESH - _UTILITY_SLOPE * staleness)

    def keep(self, obj: int, now: float) -> None:
        """Mark `obj` as cached. The caller has already taken its space from `free`."""
        self.cached[obj >> 3] |= 1 << (obj & 7)
        self.count += 1
        if self.proxied:
            self.copies[obj].kept_s = self.copies[obj].used_s = now

    def set_freshness(self, obj: int, asked_s: float, lifetime_s: float) -> None:
        """Start the TTL of a copy that is new or has been renewed."""
        if self.keeps_ages:
            row = self.rows[obj]
            row.asked_s, row.lifetime_s = asked_s, lifetime_s
        if self.proxied:
            copy = self.copies[obj]
            copy.stale_s, copy.version = copy.last_stale_s, copy.last_version
            copy.location = copy.last_location

    def drop(self, obj: int) -> None:
        self.cached[obj >> 3] ^= 1 << (obj & 7)
        self.count -= 1
        self.free += self.weight(obj)
