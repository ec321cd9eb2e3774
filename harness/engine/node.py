"""`Node`: one cache, and the one place where the rules are applied and the score is kept."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

from harness.core.rules import Rules
from harness.engine.codes import (
    DELAYED_HIT,
    EVICTED,
    EXPIRED,
    HIT,
    MISS,
    NEIGHBOUR,
    PARENT,
    Violation,
)
from harness.engine.contents import Contents
from harness.engine.downloads.downloads import (
    FILL,
    FORWARD,
    PREFETCH,
    REFRESH,
    Downloads,
)
from harness.engine.downloads.waits import UNASKED, OpenRequests, Waits
from harness.engine.expiries import Expiries
from harness.engine.instants import instant_end
from harness.engine.journal import INTERRUPTED, WAS_EVICTED, WAS_EXPIRED, Journal
from harness.engine.load import OriginLoad
from harness.engine.preloader import COLUMN_LOOK_AHEAD, LOOK_AHEAD, Preloader
from harness.engine.stopwatch import SAMPLES, Stopwatch
from harness.engine.streams import Streams
from harness.jit import (
    Fixed,
    Floats,
    Int32s,
    Ints,
    Shared,
    Struct,
    compiled,
    native,
    on_demand,
    preload,
    python,
    record,
)
from harness.jit.decorators import enable

OUTCOMES = ("hits", "delayed_hits", "misses", "interrupted")
"""Each request is counted under just one of these."""
TALLY = record(
    **dict.fromkeys((*OUTCOMES, "found_under_way"), np.int64),
    **dict.fromkeys(("bytes_requested", "bytes_hit", "bytes_downloaded"), np.int64),
    **dict.fromkeys(("downloads", "evictions", "bytes_written"), np.int64),
    **dict.fromkeys(("passes", "revalidations", "stale_hits"), np.int64),
    # What went upstream besides the downloads: passes, and viewers who were redirected.
    **dict.fromkeys(("forwarded", "bytes_forwarded"), np.int64),
    **dict.fromkeys(("utility", "total_wait_s"), np.float64),
    # `spared` is what went upstream, less what the origin was asked for as a result.
    **dict.fromkeys(("neighbour_hits", "parent_hits", "spared", "bytes_spared"), np.int64),
)
Tally = Annotated[Any, TALLY]  # One row of TALLY.


def origin_traffic(counts: Any) -> tuple[Any, Any]:
    """The requests and bytes that reached the origin, from anything with the keys of `TALLY`."""
    return (
        counts["downloads"] + counts["forwarded"] - counts["spared"],
        counts["bytes_downloaded"] + counts["bytes_forwarded"] - counts["bytes_spared"],
    )


class Stopwatches(NamedTuple):
    """Together these time every hook of the scored requests exactly once."""

    notices: Stopwatch
    decisions: Stopwatch
    arrivals: Stopwatch
    wake_ups: Stopwatch
    background: Stopwatch


@compiled(boundscheck=False)
class Node(Struct):
    """The cache, its surroundings and the score.

    The trace is cut into windows, and all that happens is booked to the window of the request
    that caused it. Windows from `first_scored` on make up the result.

    The loop reaches a policy through the callable fields, so compiled and Python policies share it.
    """

    on_request: Callable[[int, int], None]
    on_hit: Callable[[int], None]
    admit: Callable[[int], bool]
    victim: Callable[[int], int]
    on_insert: Callable[[int], None]
    on_remove: Callable[[int, int], None]
    on_wake: Callable[[], None]
    on_warmup_end: Callable[[], None]
    asks_admission: Fixed[bool]
    reviews_prefetches: bool
    filter_on_request: Callable[[int, int], None]
    filter_admit: Callable[[int], bool]
    filter_on_remove: Callable[[int, int], None]
    has_filter: Fixed[bool]
    filters_first: Fixed[bool]
    """Whether the proxy asks the filter at the miss, so that the arrival must not ask it again."""

    redirects: Fixed[bool]
    delayed_hits: Fixed[bool]
    instant: Fixed[bool]
    hits_stream: Fixed[bool]
    serve_rate: float
    has_times: Fixed[bool]
    has_viewers: Fixed[bool]

    now: float
    next_event_s: float
    requests: int
    seen: int
    viewer: int

    contents: Contents
    reserved: int
    has_limits: Fixed[bool]
    max_objects: int
    settled_objects: int
    """What `max_objects` becomes once it has been reached."""
    max_evictions: int
    most_evictions: int
    """The most that any one arrival has taken."""
    expiries: Expiries
    downloads: Downloads
    streams: Streams
    waits: Waits
    preloader: Preloader

    # Used only behind a proxy
    open_requests: OpenRequests
    reply: int
    """The current request's row of `open_requests`, or 0 until it waits for something."""
    evicted_idle_s: float
    """The latest time at which an evicted copy had last been requested."""
    source: int
    """The latest lookup's position in the log."""
    request: int
    """The current request's number: in the journal or, at a parent, among the network's."""
    keeps_journal: Fixed[bool]
    journal: Shared[Journal]
    keys: Ints

    # Used only in a network. The callables take the node's number, or else the request's.
    in_network: Fixed[bool]
    edge: int
    fleet_requests: int
    supplier: int
    """Who supplied the latest arrival."""
    on_ask: Callable[[int, int], None]
    on_answer: Callable[[int, float], None]
    announce: Callable[[int, int, bool], None]
    """Tells the neighbours that an object now has a fresh copy here, or none."""
    count_nearby: Callable[[int, int], int]

    meters_load: Fixed[bool]
    load: Shared[OriginLoad]
    request_s: float
    """The time of the plain loop's latest request, even if the clock stands still."""
    origin_latency_s: float

    slot_s: float
    slot: int
    """The slot of the latest wake-up."""
    next_wake_s: float
    awake: bool
    sleeps_until_s: float
    unreviewed_prefetches: int
    """How many prefetches were kept without asking the policy's own `admit`."""
    filtered_prefetches: int

    tallies: Annotated[np.ndarray, TALLY]
    window: int
    first_scored: int
    notices: Stopwatch
    """Times `on_request` and `on_hit`, marked with the request's outcome."""
    decisions: Stopwatch
    """Times the admission of what a miss asked for, with its evictions and its insertion."""
    arrivals: Stopwatch
    """Times insertions under redirect, where they come some time after their decisions."""
    wake_ups: Stopwatch
    background: Stopwatch
    """Times the other hooks that no request waits for: expiries and arriving prefetches."""
    training_ns: int

    def __init__(
        self, contents: Contents, rules: Rules, lookups: int, waits: Waits, samples: int = SAMPLES
    ) -> None:
        self.redirects, self.delayed_hits = rules.misses == "redirect", rules.delayed_hits
        self.instant = not (rules.downloads_take_time or self.redirects)
        self.hits_stream, self.serve_rate = bool(rules.serve_rate), rules.serve_rate or 0.0
        self.contents = contents
        self.expiries = Expiries(len(contents.rows) if contents.has_lifetimes else 0, lookups)
        self.streams = Streams(contents.rows, lookups * self.hits_stream)
        self.downloads, self.waits = Downloads(rules), waits
        self.origin_latency_s, self.source = rules.fetch_latency, -1
        for name in Stopwatches._fields:
            setattr(self, name, Stopwatch(samples))
        self.has_limits = bool(rules.max_objects or rules.nuke_limit or rules.preset == "varnish")
        self.max_objects = self.settled_objects = rules.max_objects or 2**62
        self.max_evictions = rules.nuke_limit or 2**62
        self.viewer, self.evicted_idle_s = -1, -math.inf
        self.next_event_s = self.next_wake_s = math.inf

    @python
    def wake_every(self, slot_s: float) -> None:
        self.slot_s = self.next_wake_s = self.next_event_s = slot_s

    @python
    def keep_journal(self, journal: Journal, keys: np.ndarray) -> None:
        self.keeps_journal, self.journal, self.keys = True, journal, keys

    @python
    def meter_load(self, load: OriginLoad) -> None:
        self.meters_load, self.load = True, load

    @python
    def compile_parts(self) -> None:
        """Compile the `@on_demand` methods that this node's rules and policy can reach."""
        contents, wakes = self.contents, self.slot_s > 0
        is_needed = {
            "advance": not self.instant or contents.has_lifetimes or wakes or contents.proxied,
            "serve_slowly": not (self.instant or contents.proxied),
            "redirect": self.redirects,
            "schedule_expiry": contents.has_lifetimes,
            "expire_next": contents.has_lifetimes,
            "wake": wakes,
            **dict.fromkeys(("begin_stream", "end_streams"), self.hits_stream),
            **dict.fromkeys(("note_removal", "renew", "settle"), contents.proxied),
            **dict.fromkeys(("close_until", "expire_alone"), self.in_network),
            "evict_within_limits": self.has_limits,
        }
        for name in filter(is_needed.get, is_needed):
            enable(self, name)

    @python
    def stopwatches(self) -> Stopwatches:
        return Stopwatches._make(getattr(self, name) for name in Stopwatches._fields)

    # Requests

    @native
    def replay(
        self, times: Floats, objects: Int32s, lifetimes: Floats, worths: Floats, viewers: Int32s
    ) -> None:
        """Serve requests of one window, and finish the last one's instant.

        A column that the trace lacks is an empty array. Without times, the clock stands still.
        """
        tally, count = self.tallies[self.window], len(objects)
        for i in range(count + 1):
            at = np.uint64(i)  # Unsigned, so that indexing need not allow for a negative.
            if self.has_times:
                time_s = self.now if i == count else times[at]
                if self.next_event_s <= instant_end(time_s):
                    self.advance(time_s)
                self.now = time_s
            if i == count:
                break
            self.look_ahead(objects[np.uint64(min(i + LOOK_AHEAD, count - 1))])
            obj = objects[at]
            self.requests += 1
            self.seen = max(self.seen, obj + 1)
            if self.has_times:
                preload(times, i + COLUMN_LOOK_AHEAD)
            if self.meters_load and self.instant:
                self.request_s = times[at]
            if self.contents.has_lifetimes:
                preload(lifetimes, i + COLUMN_LOOK_AHEAD)
                self.contents.rows[obj].last_lifetime_s = lifetimes[at]
            if self.contents.has_importance:
                preload(worths, i + COLUMN_LOOK_AHEAD)
                self.contents.rows[obj].importance = worths[at]
            if self.has_viewers:
                self.viewer = viewers[at]
            self.serve(obj, tally)

    def look_ahead(self, obj: int) -> None:
        self.contents.preload(obj)
        self.preloader.fetch(obj)

    def serve(self, obj: int, tally: Tally) -> None:
        size = self.contents.size(obj)
        tally.bytes_requested += size
        if self.contents.holds(obj):
            utility = self.contents.utility(obj, self.now)
            tally.hits += 1
            tally.bytes_hit += size
            tally.utility += utility
            if self.hits_stream:
                self.begin_stream(obj, utility)
            self.notify_policy(obj, HIT)
        elif self.instant:
            tally.misses += 1
            tally.downloads += 1
            tally.bytes_downloaded += size
            if self.meters_load:
                self.load.add(self.request_s, size)
            self.notify_policy(obj, MISS)
            self.offer(obj, self.now, self.contents.last_lifetime(obj), FILL, tally)
        else:
            self.serve_slowly(obj, tally)

    @on_demand
    def begin_stream(self, obj: int, utility: float) -> None:
        ends_s = self.now + self.contents.size(obj) / self.serve_rate
        account = self.request if self.keeps_journal else self.window
        self.streams.begin(obj, ends_s, account, utility, self.now)

    @on_demand
    def serve_slowly(self, obj: int, tally: Tally) -> None:
        """Serve a request for an object that is not cached, when getting it takes time."""
        known = self.contents.rows[obj]
        tally.found_under_way += known.downloads > 0
        delayed = self.delayed_hits and known.downloads > 0
        tally.delayed_hits += delayed
        tally.misses += not delayed
        self.notify_policy(obj, DELAYED_HIT if delayed else MISS)
        if delayed:
            self.join(known.download, self.window)
        elif not self.redirects:
            self.download(obj, tally, True, FILL)
        else:
            self.redirect(obj, tally)

    @on_demand
    def redirect(self, obj: int, tally: Tally) -> None:
        """The viewer goes to the origin, and the cache may download a copy of its own."""
        size = self.contents.size(obj)
        self.book_forwarded(size, tally)
        self.book_origin(size)
        wait_s = self.origin_latency_s + size / self.downloads.backhaul.link
        self.book_wait(self.window, wait_s)
        if self.keeps_journal:
            self.journal.latest().wait_s = wait_s
        if self.may_reserve(obj):
            started = self.decisions.start(self.training_ns)
            admitted = self.decide(obj, FILL, tally)
            self.decisions.stop(started, self.training_ns)
            if admitted:
                self.download(obj, tally, False, FILL)

    def notify_policy(self, obj: int, outcome: int) -> None:
        started = self.notices.start(self.training_ns)
        if self.has_filter:
            self.filter_on_request(obj, outcome)
        self.on_request(obj, outcome)
        if outcome == HIT:
            self.on_hit(obj)
        self.notices.stop_marked(started, self.training_ns, outcome)

    # Admission and removal

    def offer(self, obj: int, asked_s: float, lifetime_s: float, kind: int, tally: Tally) -> None:
        """Under fetch, offer the policy an object that has arrived."""
        fits = self.contents.weight(obj) <= self.contents.capacity
        if fits and self.is_worth_keeping(obj, asked_s, lifetime_s):
            watch = self.background if kind == PREFETCH else self.decisions
            started = watch.start(self.training_ns)
            if self.decide(obj, kind, tally):
                self.insert(obj, asked_s, lifetime_s, tally)
            watch.stop(started, self.training_ns)

    def is_worth_keeping(self, obj: int, asked_s: float, lifetime_s: float) -> bool:
        is_worth = self.contents.is_worth_keeping(obj, asked_s, lifetime_s, self.now)
        if self.contents.proxied and not is_worth:
            self.contents.copies[obj].absence = WAS_EXPIRED
        return is_worth

    def may_reserve(self, obj: int) -> bool:
        """Whether a prefetch, or a download under redirect, could start for `obj` now."""
        fits = self.contents.weight(obj) <= self.contents.capacity - self.reserved
        return (
            fits and self.downloads.free_connections > 0 and self.contents.rows[obj].downloads == 0
        )

    def decide(self, obj: int, kind: int, tally: Tally) -> bool:
        """Ask whether to admit `obj`, and if so take the space for it."""
        if self.has_filter and not self.filters_first and not self.filter_admit(obj):
            self.filtered_prefetches += kind == PREFETCH
            return False
        if kind == PREFETCH and not self.reviews_prefetches:
            self.unreviewed_prefetches += self.asks_admission
            admitted = True
        else:
            admitted = not self.asks_admission or self.admit(obj)
        return admitted and self.take_space(obj, tally)

    def take_space(self, obj: int, tally: Tally) -> bool:
        """False if that would take more evictions than the rules allow."""
        weight = self.contents.weight(obj)
        if self.has_limits and not self.evict_within_limits(obj, tally):
            return False
        while self.contents.free < weight:
            self.remove(self.checked_victim(self.victim(obj)), EVICTED, tally)
        self.contents.free -= weight
        return True

    @on_demand
    def evict_within_limits(self, obj: int, tally: Tally) -> bool:
        contents, evictions = self.contents, 0
        if contents.count >= self.max_objects:
            self.max_objects = self.settled_objects
        while contents.count >= self.max_objects or contents.free < contents.weight(obj):
            if evictions == self.max_evictions:
                return False
            lacks_a_key, victim = contents.count >= self.max_objects, self.victim(obj)
            self.remove(self.checked_victim(victim), EVICTED, tally)
            evictions += 1
            self.most_evictions = max(self.most_evictions, evictions)
            if lacks_a_key:  # A copy without its key cannot be found, even before it is deleted.
                contents.copies[victim].deleted_s = 0.0
        return True

    def checked_victim(self, victim: int) -> int:
        if not (0 <= victim < self.seen and self.contents.holds(victim)):
            self.refuse_victim(victim)
        return victim

    @python
    def refuse_victim(self, victim: int) -> None:
        raise Violation(f"victim() named object {victim}, which is not cached", "victim")

    def insert(self, obj: int, asked_s: float, lifetime_s: float, tally: Tally) -> None:
        """Keep a copy in space that was taken for it."""
        self.contents.keep(obj, self.now)
        tally.bytes_written += self.contents.size(obj)
        self.set_freshness(obj, asked_s, lifetime_s)
        self.on_insert(obj)

    def set_freshness(self, obj: int, asked_s: float, lifetime_s: float) -> None:
        self.contents.set_freshness(obj, asked_s, lifetime_s)
        if self.in_network:
            self.announce(self.downloads.number, obj, True)
        if self.contents.has_lifetimes:
            proxied = self.contents.proxied
            expiry_s = self.contents.expires_s(obj) if proxied else asked_s + lifetime_s
            self.schedule_expiry(obj, expiry_s)

    @on_demand
    def schedule_expiry(self, obj: int, expiry_s: float) -> None:
        if expiry_s != math.inf:
            self.expiries.add(obj, expiry_s, self.contents)
            self.next_event_s = min(self.next_event_s, expiry_s)

    def take_back(self, obj: int, tally: Tally) -> None:
        """Offer the policy a copy that it evicted, and that was requested before it was deleted."""
        started = self.decisions.start(self.training_ns)
        if (not self.asks_admission or self.admit(obj)) and self.take_space(obj, tally):
            self.contents.keep(obj, self.now)
            self.announce(self.downloads.number, obj, True)
            if self.contents.has_lifetimes:
                self.schedule_expiry(obj, self.contents.expires_s(obj))
            self.on_insert(obj)
        self.decisions.stop(started, self.training_ns)

    def expire(self, obj: int, cause: int) -> None:
        started = self.background.start(self.training_ns)
        self.remove(obj, cause, self.tallies[self.window])
        self.background.stop(started, self.training_ns)

    @on_demand
    def expire_alone(self, obj: int, cause: int) -> None:
        """As `expire`, for callers that should not have it compiled into them."""
        self.expire(obj, cause)

    def remove(self, obj: int, cause: int, tally: Tally) -> None:
        self.contents.drop(obj)
        tally.evictions += cause == EVICTED
        if self.contents.proxied:
            self.note_removal(obj, cause)
            cause = min(cause, EXPIRED)
        if self.hits_stream and self.streams.may_have(obj):
            self.end_streams(obj, cause)
        if self.has_filter:
            self.filter_on_remove(obj, cause)
        self.on_remove(obj, cause)

    @on_demand
    def note_removal(self, obj: int, cause: int) -> None:
        copy = self.contents.copies[obj]
        copy.absence = WAS_EVICTED if cause == EVICTED else WAS_EXPIRED
        copy.deleted_s = self.contents.next_trim_s(self.now) if cause == EVICTED else 0.0
        if cause == EVICTED:
            self.evicted_idle_s = max(self.evicted_idle_s, copy.used_s)
            if self.contents.has_lifetimes:
                self.expiries.heap.remove(obj)
        self.announce(self.downloads.number, obj, False)
        if self.keeps_journal:
            self.journal.remove(self.now, self.keys[obj], cause, copy.kept_s, copy.used_s)

    @on_demand
    def end_streams(self, obj: int, cause: int) -> None:
        """End the streams of a removed copy. An eviction takes back the hits counted for them."""
        for _ in range(self.streams.live(obj, instant_end(self.now))):
            stream = self.streams.rows[self.streams.drop_oldest(obj)]
            if cause == EXPIRED:
                continue
            window = stream.account
            if self.keeps_journal:
                entry = self.journal.requests.row(stream.account)
                window, entry.outcome, entry.bytes_hit = entry.window, INTERRUPTED, 0
            tally = self.tallies[window]
            tally.interrupted += 1
            tally.hits -= 1
            tally.bytes_hit -= self.contents.size(obj)
            tally.utility = tally.utility - stream.utility if tally.hits else 0.0
        self.streams.unmark(obj)

    # Downloads

    def download(self, obj: int, tally: Tally, awaited: bool, kind: int) -> int:
        """Start a download and return its row. It is `awaited` if the current request waits."""
        return self.download_bytes(obj, self.contents.size(obj), tally, awaited, kind)

    def download_bytes(self, obj: int, size: int, tally: Tally, awaited: bool, kind: int) -> int:
        known = self.contents.rows[obj]
        tally.downloads += 1
        tally.bytes_downloaded += size
        row = self.ask(obj, size, awaited, kind)
        self.downloads.rows[row].lifetime_s = self.contents.last_lifetime(obj)
        known.waiting += awaited
        if known.downloads == 0:
            known.download = row
        known.downloads += 1
        if self.redirects:
            self.reserved += self.contents.weight(obj)
        return row

    def forward(self, size: int, tally: Tally) -> int:
        """Relay a request whose reply is not kept here. It uses a connection and the backhaul."""
        self.book_forwarded(size, tally)
        return self.ask(-1, size, False, FORWARD)

    def ask(self, obj: int, size: int, awaited: bool, kind: int) -> int:
        row = self.downloads.ask(size, self.now)
        download = self.downloads.rows[row]
        download.obj, download.window, download.first_waiter = obj, self.window, 0
        download.awaited, download.kind = awaited, kind
        self.next_event_s = min(self.next_event_s, self.downloads.next_event_s())
        if self.in_network:
            self.on_ask(self.downloads.number, row)
        else:
            self.book_origin(size)
        return row

    def book_origin(self, size: int) -> None:
        if self.meters_load:
            self.load.add(self.now, size)
        if self.keeps_journal:
            self.journal.charge(self.journal.requests.added - 1, size)

    def book_forwarded(self, size: int, tally: Tally) -> None:
        tally.forwarded += 1
        tally.bytes_forwarded += size

    # Waits

    def join(self, row: int, account: int) -> None:
        """Add the current request to the list of those that wait for the download in `row`."""
        index = self.waits.take()
        download, waiter = self.downloads.rows[row], self.waits.rows[index]
        waiter.next, waiter.account, waiter.since_s = download.first_waiter, account, self.now
        download.first_waiter = index
        if download.obj >= 0:
            self.contents.rows[download.obj].waiting += 1

    def wait_for(self, row: int) -> None:
        """Behind a proxy a request may wait for several downloads, and ends with the last."""
        if self.reply == 0:
            self.reply = self.open_requests.take()
            reply = self.open_requests.rows[self.reply]
            # Start the count at 1, so that the request cannot end before it has all its slices.
            reply.window, reply.since_s, reply.poll_s = self.window, self.now, 0.0
            reply.request, reply.awaited, reply.supplier = self.request, 1, UNASKED
            if self.keeps_journal:
                self.journal.latest().unsettled += 1
        self.open_requests.rows[self.reply].awaited += 1
        self.join(row, self.reply)

    def stop_asking(self) -> None:
        if self.reply:
            self.settle(self.reply)
            self.reply = 0
        elif self.in_network:
            self.on_answer(self.request, 0.0)

    @on_demand
    def settle(self, index: int) -> None:
        reply = self.open_requests.rows[index]
        reply.awaited -= 1
        if reply.awaited == 0:
            wait_s = self.now - reply.since_s
            if reply.poll_s:
                wait_s = np.ceil(wait_s / reply.poll_s - 1e-6) * reply.poll_s
            self.book_wait(reply.window, wait_s)
            if self.keeps_journal:
                entry = self.journal.requests.row(reply.request)
                entry.wait_s, entry.unsettled = wait_s, entry.unsettled - 1
            if self.in_network:
                self.tallies[reply.window].parent_hits += reply.supplier == PARENT
                self.tallies[reply.window].neighbour_hits += reply.supplier == NEIGHBOUR
                self.on_answer(reply.request, wait_s)
            self.open_requests.give_back(index)

    def book_wait(self, window: int, wait_s: float) -> None:
        self.tallies[window].total_wait_s += wait_s
        if window >= self.first_scored:
            self.waits.observe(wait_s)

    def close(self, row: int) -> None:
        """A download is over: serve its waiters, and give back the space that it reserved."""
        download = self.downloads.rows[row]
        index, served = download.first_waiter, int(download.awaited and not self.contents.proxied)
        if served:
            self.book_wait(download.window, self.now - download.asked_s)
        while index:
            waiter = self.waits.rows[index]
            if self.contents.proxied:
                if self.in_network and download.awaited and waiter.next == 0:  # It asked for it.
                    reply = self.open_requests.rows[waiter.account]
                    reply.supplier = min(reply.supplier, download.supplier)
                self.settle(waiter.account)
            else:
                self.book_wait(waiter.account, self.now - waiter.since_s)
            served += 1
            following = waiter.next
            self.waits.give_back(index)
            index = following
        if self.contents.proxied and download.kind == FORWARD:
            return
        known = self.contents.rows[download.obj]
        known.waiting -= served
        known.downloads -= 1
        if known.download == row:
            known.download = 0
        if self.redirects:
            self.reserved -= self.contents.weight(download.obj)
            self.contents.free += self.contents.weight(download.obj)

    def arrive(self, row: int) -> None:
        download = self.downloads.rows[row]
        obj, asked_s, lifetime_s = download.obj, download.asked_s, download.lifetime_s
        tally, kind = self.tallies[download.window], download.kind
        if self.in_network:
            self.supplier = download.supplier
        self.close(row)
        self.downloads.finish(row, self.now)
        is_renewal = kind > REFRESH or (kind == REFRESH and self.contents.holds(obj))
        if self.contents.proxied and is_renewal:
            if kind != FORWARD:
                self.renew(obj, asked_s, lifetime_s, kind, tally)
        elif not self.redirects:
            if not self.contents.holds(obj):
                self.offer(obj, asked_s, lifetime_s, kind, tally)
        elif self.is_worth_keeping(obj, asked_s, lifetime_s):
            self.contents.free -= self.contents.weight(obj)
            watch = self.background if kind == PREFETCH else self.arrivals
            started = watch.start(self.training_ns)
            self.insert(obj, asked_s, lifetime_s, tally)
            watch.stop(started, self.training_ns)

    @on_demand
    def renew(self, obj: int, asked_s: float, lifetime_s: float, kind: int, tally: Tally) -> None:
        """Renew a copy that is still cached. A 304 has no body, so it cannot bring one back."""
        contents = self.contents
        if contents.holds(obj) and contents.is_worth_keeping(obj, asked_s, lifetime_s, self.now):
            tally.bytes_written += contents.size(obj) if kind == REFRESH else 0
            self.set_freshness(obj, asked_s, lifetime_s)

    # Time

    @on_demand
    def advance(self, until_s: float) -> None:
        """Run the expiries, arrivals and wake-ups due by `until_s`, the time of a request."""
        while True:
            expiry_s = self.expiries.next_s
            other_s = min(expiry_s, self.next_wake_s)
            arrival_s = self.downloads.next_arrival_s(min(other_s, until_s))
            event_s = min(other_s, arrival_s)
            if event_s > instant_end(until_s):
                self.next_event_s = min(other_s, self.downloads.next_event_s())
                return
            is_tie = instant_end(event_s) >= until_s
            self.now = until_s if is_tie else max(self.now, event_s)
            if self.contents.has_lifetimes and expiry_s <= instant_end(self.now):
                self.expire_next()
            elif arrival_s <= instant_end(self.now):
                row = self.downloads.collect(self.now, instant_end(self.now))
                while row:
                    self.arrive(row)
                    row = self.downloads.pop_arrival()
            else:
                self.wake(until_s)

    @on_demand
    def expire_next(self) -> None:
        obj = self.expiries.pop(instant_end(self.now), self.contents)
        if obj >= 0:
            self.expire(obj, EXPIRED)

    @on_demand
    def wake(self, next_request_s: float) -> None:
        self.slot = int(np.rint(self.next_wake_s / self.slot_s))
        started = self.wake_ups.start(self.training_ns)
        self.awake, self.sleeps_until_s = True, 0.0
        self.on_wake()
        self.awake = False
        self.wake_ups.stop(started, self.training_ns)
        # A node in a network does not know when its next request comes, and is roused by it.
        self.plan_wake_up(math.inf if self.in_network else next_request_s)

    def plan_wake_up(self, next_request_s: float) -> None:
        skipped = float(self.slot)
        if self.sleeps_until_s > next_request_s:
            skipped = max(skipped, np.floor(instant_end(next_request_s) / self.slot_s))
        elif self.sleeps_until_s > self.now:
            skipped = max(skipped, np.ceil(self.sleeps_until_s / self.slot_s - 1e-9) - 1)
        self.next_wake_s = (skipped + 1) * self.slot_s

    def rouse(self) -> None:
        """End the policy's sleep, since a request has come."""
        if self.sleeps_until_s > self.now:
            self.plan_wake_up(self.now)
            self.sleeps_until_s, self.next_event_s = 0.0, min(self.next_event_s, self.next_wake_s)

    @native
    def end_warmup(self) -> None:
        self.on_warmup_end()

    @native
    def drain(self) -> None:
        """Finish the downloads after the last request, so that every wait is complete."""
        self.close_downloads(math.inf)

    @on_demand
    def close_until(self, until_s: float) -> None:
        """In place of `advance`, for a node that takes no more requests and keeps nothing."""
        self.close_downloads(until_s)
        self.next_event_s = self.downloads.next_event_s()

    def close_downloads(self, until_s: float) -> None:
        while True:
            arrival_s = self.downloads.next_arrival_s(until_s)
            if arrival_s == math.inf or arrival_s > instant_end(until_s):
                return
            self.now = max(self.now, arrival_s)
            row = self.downloads.collect(self.now, instant_end(self.now))
            while row:
                self.close(row)
                self.downloads.finish(row, self.now)
                row = self.downloads.pop_arrival()
