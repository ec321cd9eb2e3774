"""The replay loop: the one place where the rules are applied and the score is kept."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from harness.core.rules import Capacity, Rules
from harness.core.trace import Catalogue, TraceInfo
from harness.engine.codes import DELAYED_HIT, EVICTED, EXPIRED, HIT, MISS, Violation
from harness.engine.compiler import (
    Floats,
    Int32s,
    Ints,
    Struct,
    UInt8s,
    compiled,
    kernel,
    native,
    python,
    record,
)
from harness.engine.compiler.intrinsics import preload_address
from harness.engine.heap import Heap
from harness.engine.network import Network
from harness.engine.stopwatch import Stopwatch
from harness.engine.streams import FLOW, Streams
from harness.engine.waits import Waits

TALLY = record(
    **dict.fromkeys(("hits", "delayed_hits", "misses", "interrupted", "found_under_way"), np.int64),
    **dict.fromkeys(("bytes_requested", "bytes_hit", "bytes_downloaded"), np.int64),
    **dict.fromkeys(("downloads", "evictions"), np.int64),
    **dict.fromkeys(("utility", "total_wait_s"), np.float64),
)
Tally = Any  # One row of TALLY.
COPY = record(asked_s=np.float64, lifetime_s=np.float64)
NEAR = record(address=np.int64, stride=np.int64)
LOOK_AHEAD = 12
MOST_NEAR = 8

UTILITY_FRESH, UTILITY_STALE = 1.5, 0.1
_UTILITY_SLOPE = (UTILITY_FRESH - UTILITY_STALE) / (math.e - 1)


@kernel
def horizon(time_s: float) -> float:
    """The last moment that still counts as the same instant, whatever the rounding."""
    return time_s + max(1e-9, time_s * 1e-15)


@compiled(boundscheck=False)
class World(Struct):
    """The cache, its surroundings and the score.

    The trace is cut into windows, and all that happens is booked to the window of the request
    that caused it. Windows from `first_scored` on make up the result.

    The loop is compiled once and reaches a policy through the callable fields, so compiled and
    Python policies share every instruction of it.
    """

    on_request: Callable[[int, int], None]
    on_hit: Callable[[int], None]
    admit: Callable[[int], bool]
    victim: Callable[[int], int]
    on_insert: Callable[[int], None]
    on_remove: Callable[[int, int], None]
    on_wake: Callable[[], None]
    on_warmup_end: Callable[[], None]
    asks_admission: bool

    redirects: bool
    delayed_hits: bool
    instant: bool
    serve_rate: float
    capacity: int
    in_bytes: bool
    object_size: int
    sizes: Ints
    videos: Int32s
    segments: Int32s

    now: float
    next_event_s: float
    requests: int
    seen: int
    viewer: int
    last_lifetime_s: Floats
    last_importance: Floats

    near: Annotated[np.ndarray, NEAR]
    objects: int
    cached: UInt8s  # A bit an object, so that it stays in the processor's cache.
    copies: Annotated[np.ndarray, COPY]
    count: int
    free: int
    reserved: int
    expiries: Heap
    flows: Annotated[np.ndarray, FLOW]
    network: Network
    streams: Streams
    waits: Waits

    slot_s: float
    slot: int
    next_wake_s: float
    awake: bool
    sleepy: bool

    tallies: Annotated[np.ndarray, TALLY]
    window: int
    first_scored: int
    decisions: Stopwatch
    wake_ups: Stopwatch
    notices: Stopwatch
    training_ns: int

    def __init__(
        self, trace: TraceInfo, catalogue: Catalogue, rules: Rules, capacity: Capacity, ages: bool
    ) -> None:
        """Arrays of rules that are not in force stay empty, or untouched and so without memory."""
        objects = trace.objects
        self.redirects, self.delayed_hits = rules.misses == "redirect", rules.delayed_hits
        self.instant = not (rules.downloads_take_time or self.redirects)
        self.serve_rate = rules.serve_rate or 0.0
        self.capacity = self.free = capacity.amount
        self.in_bytes, self.object_size = capacity.unit == "bytes", rules.object_size or 1
        for name, column in zip(("sizes", "videos", "segments"), catalogue, strict=True):
            if column is not None:
                setattr(self, name, column)
        if "lifetime" in trace.columns:
            self.last_lifetime_s, self.expiries = np.zeros(objects), Heap(objects)
        if "importance" in trace.columns:
            self.last_importance = np.zeros(objects)
        self.objects, self.cached = objects, np.zeros(objects // 8 + 1, np.uint8)
        if ages or "lifetime" in trace.columns:
            self.copies = np.zeros(objects, COPY)
        self.flows = np.zeros(objects, FLOW)
        self.network, self.streams, self.waits = Network(rules), Streams(self.flows), Waits()
        self.decisions, self.wake_ups, self.notices = Stopwatch(), Stopwatch(), Stopwatch()
        self.keep_near([self.sizes, self.last_lifetime_s, self.last_importance])
        self.keep_near([] if self.instant and not self.serve_rate else [self.flows])
        self.keep_near([self.copies, self.expiries.place] if len(self.last_lifetime_s) else [])
        self.viewer = -1
        self.next_event_s = self.next_wake_s = math.inf

    @python
    def wake_every(self, slot_s: float) -> None:
        self.slot, self.slot_s, self.next_wake_s, self.next_event_s = 1, slot_s, slot_s, slot_s

    @python
    def keep_near(self, arrays: list[np.ndarray]) -> None:
        """Have the loop fetch each array's entry for an object a few requests before it is used.

        On a large catalogue this more than doubles the speed; an array that fits in the
        processor's own cache is left out. It is only a hint, and tells a policy nothing.
        """
        rows = [(a.ctypes.data, a.strides[0]) for a in arrays if a.nbytes > 2**18]
        self.near = np.array(self.near.tolist() + rows, NEAR)[-MOST_NEAR:].copy()

    def preload(self, obj: int) -> None:
        near = self.near
        for k in range(MOST_NEAR):  # A fixed count unrolls into straight code.
            if k == len(near):
                break
            preload_address(near[k].address + near[k].stride * obj)

    # Requests

    @native
    def replay(
        self, times: Floats, objects: Int32s, lifetimes: Floats, worths: Floats, viewers: Int32s
    ) -> None:
        """Serve requests of one window, and finish the last one's instant.

        A column that is lacking is empty. Without times the clock stands still.
        """
        tally = self.tallies[self.window]
        for i in range(len(objects) + 1):
            done = i == len(objects)
            if len(times):
                time_s = self.now if done else times[i]
                if self.next_event_s <= horizon(time_s):
                    self.advance(time_s)
                self.now = time_s
            if done:
                break
            if i + LOOK_AHEAD < len(objects):
                self.preload(objects[i + LOOK_AHEAD])
            obj = objects[np.uint64(i)]
            self.count_request(obj)
            if len(lifetimes):
                self.last_lifetime_s[obj] = lifetimes[i]
            self.note_columns(obj, i, worths, viewers)
            self.serve(obj, tally)

    def count_request(self, obj: int) -> None:
        self.requests += 1
        self.seen = max(self.seen, obj + 1)

    def note_columns(self, obj: int, i: int, worths: Floats, viewers: Int32s) -> None:
        if len(worths):
            self.last_importance[obj] = worths[i]
        if len(viewers):
            self.viewer = viewers[i]

    def serve(self, obj: int, tally: Tally) -> None:
        size = self.size(obj)
        tally.bytes_requested += size
        if self.holds(obj):
            utility = self.utility(obj)
            tally.hits += 1
            tally.bytes_hit += size
            tally.utility += utility
            if self.serve_rate:
                self.streams.live(obj, horizon(self.now))
                self.streams.begin(obj, self.now + size / self.serve_rate, self.window, utility)
            self.tell(obj, HIT)
        elif self.instant:
            tally.misses += 1
            tally.downloads += 1
            tally.bytes_downloaded += size
            self.tell(obj, MISS)
            self.offer(obj, self.now, self.last_lifetime(obj), tally)
        else:
            self.serve_slowly(obj, tally)

    def serve_slowly(self, obj: int, tally: Tally) -> None:
        """A request for an object that is not cached, where getting it takes time."""
        flow = self.flows[obj]
        tally.found_under_way += flow.downloads > 0
        delayed = self.delayed_hits and flow.downloads > 0
        tally.delayed_hits += delayed
        tally.misses += not delayed
        self.tell(obj, DELAYED_HIT if delayed else MISS)
        if delayed:
            self.join(flow.row)
        elif not self.redirects:
            self.download(obj, tally, True)
        else:
            self.book_wait(self.window, self.network.latency_s + self.size(obj) / self.network.link)
            if self.may_reserve(obj) and self.decide(obj, tally):
                self.download(obj, tally, False)

    def tell(self, obj: int, outcome: int) -> None:
        started = self.notices.start(self.training_ns)
        self.on_request(obj, outcome)
        if outcome == HIT:
            self.on_hit(obj)
        self.notices.stop(started, self.training_ns)

    # What is known of an object

    def holds(self, obj: int) -> bool:
        return self.cached[obj >> 3] >> (obj & 7) & 1 == 1

    def size(self, obj: int) -> int:
        return self.sizes[obj] if len(self.sizes) else self.object_size

    def weight(self, obj: int) -> int:
        return self.size(obj) if self.in_bytes else 1

    def last_lifetime(self, obj: int) -> float:
        return self.last_lifetime_s[obj] if len(self.last_lifetime_s) else math.inf

    def importance(self, obj: int) -> float:
        return self.last_importance[obj] if len(self.last_importance) else 1.0

    def utility(self, obj: int) -> float:
        """What a hit on the cached `obj` earns now."""
        if len(self.last_lifetime_s) == 0:
            return self.importance(obj) * UTILITY_FRESH
        copy = self.copies[obj]
        staleness = math.exp((self.now - copy.asked_s) / copy.lifetime_s) - 1
        return self.importance(obj) * (UTILITY_FRESH - _UTILITY_SLOPE * staleness)

    # Admission and removal

    def offer(self, obj: int, asked_s: float, lifetime_s: float, tally: Tally) -> None:
        """Under fetch: an object has arrived, and may be kept."""
        fits = self.weight(obj) <= self.capacity
        if fits and self.is_fresh(asked_s, lifetime_s) and self.decide(obj, tally):
            self.insert(obj, asked_s, lifetime_s)

    def is_fresh(self, asked_s: float, lifetime_s: float) -> bool:
        return lifetime_s == math.inf or asked_s + lifetime_s > horizon(self.now)

    def may_reserve(self, obj: int) -> bool:
        """Under redirect: whether a download of `obj` could start now."""
        fits = self.weight(obj) <= self.capacity - self.reserved
        return fits and self.network.free_places > 0 and self.flows[obj].downloads == 0

    def decide(self, obj: int, tally: Tally) -> bool:
        """One decision: ask whether to admit `obj`, and if so take the space for it."""
        started = self.decisions.start(self.training_ns)
        admitted = not self.asks_admission or self.admit(obj)
        if admitted:
            self.take_space(obj, tally)
        self.decisions.stop(started, self.training_ns)
        return admitted

    def take_space(self, obj: int, tally: Tally) -> None:
        weight = self.weight(obj)
        while self.free < weight:
            self.remove(self.checked_victim(self.victim(obj)), EVICTED, tally)
        self.free -= weight

    def checked_victim(self, victim: int) -> int:
        if not (0 <= victim < self.seen and self.holds(victim)):
            self.refuse_victim(victim)
        return victim

    @python
    def refuse_victim(self, victim: int) -> None:
        raise Violation(f"victim() named object {victim}, which is not cached", "victim")

    def keep(self, obj: int, asked_s: float, lifetime_s: float) -> None:
        self.cached[obj >> 3] |= 1 << (obj & 7)
        self.count += 1
        if len(self.copies):
            copy = self.copies[obj]
            copy.asked_s, copy.lifetime_s = asked_s, lifetime_s

    def drop(self, obj: int) -> None:
        self.cached[obj >> 3] ^= 1 << (obj & 7)
        self.count -= 1
        self.free += self.weight(obj)

    def insert(self, obj: int, asked_s: float, lifetime_s: float) -> None:
        """Keep a copy in space that was taken for it."""
        self.keep(obj, asked_s, lifetime_s)
        if lifetime_s != math.inf:
            self.expiries.set(obj, asked_s + lifetime_s, obj)
            self.next_event_s = min(self.next_event_s, asked_s + lifetime_s)
        self.on_insert(obj)

    def remove(self, obj: int, cause: int, tally: Tally) -> None:
        self.drop(obj)
        tally.evictions += cause == EVICTED
        if self.expiries.count:
            self.expiries.remove(obj)
        if self.serve_rate and self.streams.has_begun(obj):
            self.end_streams(obj, cause)
        self.on_remove(obj, cause)

    def end_streams(self, obj: int, cause: int) -> None:
        """A hit is booked as it begins, so an interruption takes it back."""
        self.streams.forget_begun(obj)
        for _ in range(self.streams.live(obj, horizon(self.now) if cause == EVICTED else math.inf)):
            stream = self.streams.rows[self.streams.drop_oldest(obj)]
            tally = self.tallies[stream.window]
            tally.interrupted += 1
            tally.hits -= 1
            tally.bytes_hit -= self.size(obj)
            tally.utility = tally.utility - stream.utility if tally.hits else 0.0

    # Downloads

    def download(self, obj: int, tally: Tally, awaited: bool) -> None:
        """`awaited` if the current request waits for it."""
        size, flow = self.size(obj), self.flows[obj]
        tally.downloads += 1
        tally.bytes_downloaded += size
        row = self.network.ask(size, self.now)
        download = self.network.rows[row]
        download.obj, download.window, download.first_waiter = obj, self.window, 0
        download.lifetime_s, download.awaited = self.last_lifetime(obj), awaited
        flow.waiting += awaited
        if flow.downloads == 0:
            flow.row = row
        flow.downloads += 1
        if self.redirects:
            self.reserved += self.weight(obj)
        self.next_event_s = min(self.next_event_s, self.network.next_event_s())

    def join(self, row: int) -> None:
        """The current request waits for a download that it did not start."""
        index = self.waits.take()
        download, waiter = self.network.rows[row], self.waits.rows[index]
        waiter.next, waiter.window, waiter.since_s = download.first_waiter, self.window, self.now
        download.first_waiter = index
        self.flows[download.obj].waiting += 1

    def book_wait(self, window: int, wait_s: float) -> None:
        self.tallies[window].total_wait_s += wait_s
        if window >= self.first_scored:
            self.waits.observe(wait_s)

    def close(self, row: int) -> None:
        """A download is over: serve its waiters, and give back the space that it reserved."""
        download = self.network.rows[row]
        flow, index = self.flows[download.obj], download.first_waiter
        if download.awaited:
            self.book_wait(download.window, self.now - download.asked_s)
            flow.waiting -= 1
        while index:
            waiter = self.waits.rows[index]
            self.book_wait(waiter.window, self.now - waiter.since_s)
            flow.waiting -= 1
            following = waiter.next
            self.waits.give_back(index)
            index = following
        flow.downloads -= 1
        if flow.row == row:
            flow.row = 0
        if self.redirects:
            self.reserved -= self.weight(download.obj)
            self.free += self.weight(download.obj)

    def arrive(self, row: int) -> None:
        download = self.network.rows[row]
        obj, asked_s, lifetime_s = download.obj, download.asked_s, download.lifetime_s
        tally = self.tallies[download.window]
        self.close(row)
        self.network.finish(row, self.now)
        if not self.redirects:
            if not self.holds(obj):
                self.offer(obj, asked_s, lifetime_s, tally)
        elif self.is_fresh(asked_s, lifetime_s):
            self.free -= self.weight(obj)
            self.insert(obj, asked_s, lifetime_s)

    # Time

    def advance(self, until_s: float) -> None:
        """Let all happen that is due by `until_s`, the time of a request."""
        while True:
            expiry_s, network_s = self.expiries.top_key(), self.network.next_event_s()
            self.next_event_s = min(expiry_s, network_s, self.next_wake_s)
            if self.next_event_s > horizon(until_s):
                return
            is_tie = horizon(self.next_event_s) >= until_s
            self.now = until_s if is_tie else max(self.now, self.next_event_s)
            if expiry_s <= horizon(self.now):
                self.remove(self.expiries.top(), EXPIRED, self.tallies[self.window])
            elif network_s <= horizon(self.now):
                row = self.network.collect(self.now, horizon(self.now))
                while row:
                    self.arrive(row)
                    row = self.network.next_arrival()
            else:
                self.wake(until_s)

    def wake(self, next_request_s: float) -> None:
        started = self.wake_ups.start(self.training_ns)
        self.awake, self.sleepy = True, False
        self.on_wake()
        self.awake = False
        self.wake_ups.stop(started, self.training_ns)
        if self.sleepy:
            self.slot = max(self.slot, int(horizon(next_request_s) / self.slot_s))
        self.slot += 1
        self.next_wake_s = self.slot * self.slot_s

    @native
    def end_warmup(self) -> None:
        self.on_warmup_end()

    @native
    def drain(self) -> None:
        """After the last request: finish the downloads, so that every wait is complete."""
        while self.network.next_event_s() != math.inf:
            self.now = max(self.now, self.network.next_event_s())
            row = self.network.collect(self.now, horizon(self.now))
            while row:
                self.close(row)
                self.network.finish(row, self.now)
                row = self.network.next_arrival()
