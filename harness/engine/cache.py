"""All that a policy may know of the cache, and all that it may do unasked."""

import math

from harness.core.rules import Rules
from harness.core.side import Value
from harness.core.trace import Trace
from harness.engine.codes import EVICTED, Violation
from harness.engine.downloads.downloads import PREFETCH
from harness.engine.instants import instant_end
from harness.engine.node import Node
from harness.engine.side import ATTRIBUTE, EXTRA, SideArrays, SideColumns
from harness.jit import Shared, Struct, clock_ns, compiled, native, preload
from harness.jit.decorators import when_compiled


@compiled
class Cache(Struct):
    """A policy's `self.cache`. Objects are ids from 0, in order of first request.

    Only objects that have been requested may be asked about. `rules`, `columns` (those that the
    trace has), `extras`, `attributes` (their names) and `warmup_requests`
    can be read from Python alone.
    """

    _node: Shared[Node]
    _side: SideArrays

    def __init__(self, node: Node, trace: Trace, rules: Rules, warmup_requests: int) -> None:
        self._node = node
        self.rules, self.warmup_requests = rules, warmup_requests
        info, self._side_columns = trace.info, SideColumns(trace)
        self._side = SideArrays(self._side_columns)
        self.extras, self.attributes = info.extras, info.attributes
        self.columns = tuple(c for c in info.columns if c != "size" or node.contents.has_sizes)

    @property
    def objects(self) -> int:
        """One more than the highest id to come: the length for per-object arrays."""
        return len(self._node.contents.rows)

    @property
    def seen(self) -> int:
        """How many distinct objects have been requested so far, at any edge of a fleet."""
        return self._node.seen

    @property
    def requests(self) -> int:
        """How many requests have come, the current one included."""
        return self._node.requests

    @property
    def now(self) -> float:
        """Seconds since the first request."""
        return self._node.now

    @property
    def warming_up(self) -> bool:
        return self._node.window < self._node.first_scored

    @property
    def viewer(self) -> int:
        """Who made the latest request, or -1 if the trace does not say."""
        return self._node.viewer

    @property
    def node(self) -> int:
        """The edge's number, from 0. A single cache is edge 0, and a parent is -1."""
        return self._node.edge

    @property
    def supplier(self) -> int:
        """Where the latest download to arrive came from: ORIGIN, PARENT or NEIGHBOUR."""
        return self._node.supplier

    @native
    def held_nearby(self, obj: int) -> int:
        """How many of this edge's neighbours hold a fresh copy of `obj`."""
        return self._node.count_nearby(self._node.downloads.number, self._known(obj))

    @property
    def in_bytes(self) -> bool:
        """Whether `capacity`, `free` and `weight` count bytes rather than objects."""
        return self._node.contents.in_bytes

    @property
    def capacity(self) -> int:
        return self._node.contents.capacity

    @property
    def free(self) -> int:
        """Capacity that is neither filled nor reserved."""
        return self._node.contents.free

    @property
    def count(self) -> int:
        """How many objects are cached."""
        return self._node.contents.count

    @property
    def free_connections(self) -> int:
        """How many more downloads could start now."""
        return self._node.downloads.free_connections

    @property
    def free_places(self) -> int:
        """The earlier name of `free_connections`."""
        return self.free_connections

    def _known(self, obj: int) -> int:
        if not 0 <= obj < self._node.seen:
            raise Violation("it asked about an object that has not been requested yet")
        return obj

    def contains(self, obj: int) -> bool:
        return 0 <= obj < self._node.seen and bool(self._node.contents.holds(obj))

    def size(self, obj: int) -> int:
        """The size of `obj` in bytes."""
        return int(self._node.contents.size(self._known(obj)))

    def weight(self, obj: int) -> int:
        """The capacity that `obj` takes: its size, or 1 if capacity counts objects."""
        return int(self._node.contents.weight(self._known(obj)))

    def age(self, obj: int) -> float:
        """Seconds since the cached copy was asked for; 0 if there is none."""
        return self.now - self._node.contents.rows[obj].asked_s if self.contains(obj) else 0.0

    def lifetime(self, obj: int) -> float:
        """The TTL of the cached copy, else that of the latest request. Infinity means no TTL."""
        if self._node.contents.has_lifetimes and self.contains(obj):
            return self._node.contents.rows[obj].lifetime_s
        return self._node.contents.last_lifetime(self._known(obj))

    def importance(self, obj: int) -> float:
        """The importance of the latest request for `obj`."""
        return self._node.contents.importance(self._known(obj))

    def utility(self, obj: int) -> float:
        """What a hit would earn now, at the latest importance; 0 if `obj` is not cached."""
        return self._node.contents.utility(obj, self.now) if self.contains(obj) else 0.0

    @native
    def streams(self, obj: int) -> int:
        """How many hits an eviction of `obj` would interrupt now."""
        return self._node.streams.live(self._known(obj), instant_end(self.now))

    def downloading(self, obj: int) -> bool:
        """Whether a download of `obj` is queued or under way."""
        return bool(self._node.contents.rows[self._known(obj)].downloads > 0)

    def waiting(self, obj: int) -> int:
        """How many requests wait for a download of `obj`."""
        return int(self._node.contents.rows[self._known(obj)].waiting)

    def download_s(self, obj: int) -> float:
        """How long a download would take if it began now and the load stayed as it is."""
        downloads, backhaul = self._node.downloads, self._node.downloads.backhaul
        if downloads.runs_ahead:
            raise Violation("it reads a download time, so drop ignores_time")
        rate = min(backhaul.link, backhaul.total / (backhaul.count + 1))
        return downloads.latency_s + (self.size(obj) / rate if rate != math.inf else 0.0)

    def video(self, obj: int) -> int:
        """The id of the video that `obj` is a segment of. Without videos, it is `obj` itself."""
        videos = self._node.contents.videos
        return int(videos[self._known(obj)]) if len(videos) else self._known(obj)

    def segment(self, obj: int) -> int:
        segments = self._node.contents.segments
        return int(segments[self._known(obj)]) if len(segments) else 0

    def preload(self, obj: int) -> None:
        """A hint that `obj` may be evicted soon, which prefetches its records. Any id is safe."""
        preload(self._node.contents.cached, obj >> 3)
        if self._node.hits_stream:
            preload(self._node.streams.in_queues, obj >> 3)
        if self.in_bytes:
            self._node.contents.preload(obj)
        elif self._node.contents.proxied:
            preload(self._node.contents.copies, obj)
        self._node.preloader.fetch(obj)

    def book_training(self, started_ns: int) -> None:
        """Count the time since `clock_ns()` gave `started_ns` as training, not as deciding."""
        self._node.training_ns += clock_ns() - started_ns

    # Side information. Compiled code gets a number as a float, and text only by asking for text.

    def _position(self) -> int:
        """How many requests of the log there are up to the latest one."""
        return self._node.source + 1 if self._node.contents.proxied else self._node.requests

    def _extra(self, name: str) -> float | None:
        row = self._side.column(EXTRA, name)
        return self._side.number(row, self._side.extra_cell(row, self._position()))

    @when_compiled(_extra)
    def extra(self, name: str) -> Value:
        """The latest request's cell in a column that `--extra` kept; None if it is empty.

        It is a number if the whole column holds numbers, and otherwise text.
        """
        return self._side_columns.extra(name, self._position())

    def _extra_text(self, name: str) -> str:
        row = self._side.column(EXTRA, name)
        return self._side.texts.get(self._side.extra_cell(row, self._position()))

    @when_compiled(_extra_text)
    def extra_text(self, name: str) -> str:
        """The same cell just as the source wrote it, which may be ""."""
        return self._side_columns.extra_text(name, self._position())

    def _attribute(self, obj: int, name: str) -> float | None:
        row = self._side.column(ATTRIBUTE, name)
        return self._side.number(row, self._side.attribute_cell(row, self._known(obj)))

    @when_compiled(_attribute)
    def attribute(self, obj: int, name: str) -> Value:
        """The cell of `obj` in the `--attributes` table; None if it is empty or there is no row."""
        return self._side_columns.attribute(self._known(obj), name)

    def _attribute_text(self, obj: int, name: str) -> str:
        row = self._side.column(ATTRIBUTE, name)
        return self._side.texts.get(self._side.attribute_cell(row, self._known(obj)))

    @when_compiled(_attribute_text)
    def attribute_text(self, obj: int, name: str) -> str:
        """The same cell just as the table has it, or ""."""
        return self._side_columns.attribute_text(self._known(obj), name)

    def _name(self, obj: int) -> str:
        return self._side.name(self._known(obj))

    @when_compiled(_name)
    def name(self, obj: int) -> str:
        """The id of `obj` in the source. A slice has the name of its whole object."""
        return self._side_columns.object_names[self._known(obj)]

    # Actions, for `on_wake` alone

    def _acting(self) -> Node:
        if not self._node.awake:
            raise Violation("evict, prefetch, cancel and sleep may be called only by on_wake")
        return self._node

    @native
    def evict(self, obj: int) -> None:
        node = self._acting()
        if not self.contains(obj):
            raise Violation("it evicted an object that is not cached", "on_wake")
        node.awake = False  # The hooks that this calls may not act in turn.
        node.remove(obj, EVICTED, node.tallies[node.window])
        node.awake = True

    @native
    def prefetch(self, obj: int) -> bool:
        """Start a download. False if `obj` is cached or under way, or lacks a connection or room.

        Under redirect it takes its space at once, asking `victim` if too little is free. Under
        fetch it does so on arrival. `admit` is not asked, unless the class `reviews_prefetches`.
        """
        node = self._acting()
        if node.contents.holds(self._known(obj)) or not node.may_reserve(obj):
            return False
        if node.redirects:
            node.awake = False
            node.take_space(obj, node.tallies[node.window])
            node.awake = True
        node.download(obj, node.tallies[node.window], False, PREFETCH)
        return True

    @native
    def cancel(self, obj: int) -> bool:
        """Stop a download of `obj` that no request waits for. False if there is none."""
        node = self._acting()
        row = node.contents.rows[self._known(obj)].download
        if row == 0 or node.downloads.rows[row].awaited or node.downloads.rows[row].first_waiter:
            return False
        if node.downloads.rows[row].kind > PREFETCH:  # A refresh is the server's own.
            return False
        node.close(row)
        node.downloads.cancel(row, node.now)
        return True

    def sleep(self) -> None:
        """Skip the wake-ups from now until the next request."""
        self.sleep_until(math.inf)

    def sleep_until(self, time_s: float) -> None:
        """Skip the wake-ups before `time_s` or the next request, whichever comes first."""
        self._acting().sleeps_until_s = time_s
