"""Replacement slot by slot: the most valuable objects are downloaded in place of the least.

This is Algorithm 1 of Cui et al., "Towards Real-Time Video Caching at Edge Servers" (DQN-OVC).
It is run as a series of swaps, which gives the same choice without sorting the whole cache.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from harness.core.params import Params, param
from harness.engine.heap import Heap
from harness.engine.policy import Policy
from harness.jit import Int32s, compiled, lent, python, record
from harness.policies.structures.demand import Demand
from harness.policies.structures.pool import Pool

OUTSIDE, LOADING, CACHED = range(3)
# Among equal values the greater `rank` is kept. It is the number of the object's latest request,
# unless a subclass overrides it.
ITEM = record(state=np.int64, rank=np.int64, value=np.float64, began_s=np.float64)
# With capacity in bytes, a slot stops looking after this many challengers that did not fit.
_MISFITS = 16
# A slot examines at most 128 downloads, streams or challengers, plus 32 per request since the last
# slot. Only an overloaded backhaul has more, and its queue must not set the cost of a slot.
_LOOKS_A_SLOT, _LOOKS_A_REQUEST = 128, 32


class SlotParams(Params):
    slot_s: float = param(1.0, "Seconds between decisions.", ge=1e-3, le=1e9)


class StreamParams(SlotParams):
    streams: bool = param(False, "Add a point for each live stream of a cached object.")
    cancels: bool = param(True, "Under redirect, let a better object cancel a download under way.")


@compiled
class SlotPolicy(Policy):
    """A subclass says what an object is worth, by `observe`, `look`, `matters` and `value`.

    Only `candidates` are valued, and each only when its value may have changed: when it is
    requested, while it is `busy` downloading or streaming, and when a subclass calls `revalue`. A
    cached object that no longer `matters` is `idle`: all idle objects are worth `idle_value`, and
    the least recently requested is evicted first. A challenger is a candidate that is not in the
    cache. With capacity in bytes, values are compared per byte.
    """

    decides_in_slots = True
    reviews_prefetches = True

    items: Annotated[np.ndarray, ITEM]
    candidates: Pool
    held: Pool  # Cached, or chosen and being downloaded.
    idle: Heap
    idle_value: float
    slot_s: float
    redirects: bool
    cancels: bool
    expires: bool
    promised: int  # Under fetch, the space that chosen downloads will take on arrival.

    adds_streams: bool  # Whether a value includes the hits that eviction would interrupt.
    values_drift: bool  # Set by a subclass whose values all change with time alone.
    swap_discount: float = 1.0  # Below 1, a challenger must be clearly better than its victim.
    stale: Pool
    busy: Pool
    turn: int
    last_slot_requests: int

    # Heaps of candidates by value: those not held, those held, and those held but still
    # downloading.
    challengers: Heap
    weakest: Heap
    cancellable: Heap
    doomed: Int32s
    outsiders: int  # How many challengers the latest slot began with.
    swaps: int  # How many downloads the latest slot chose.

    @python
    def setup(self) -> None:
        objects = self.cache.objects
        self.wake_every_s = self.slot_s = self.params.slot_s
        self.adds_streams = isinstance(self.params, StreamParams) and self.params.streams
        self.redirects = self.cache.rules.misses == "redirect"
        self.cancels = not isinstance(self.params, StreamParams) or self.params.cancels
        self.expires = "lifetime" in self.cache.columns
        self.items, self.doomed = np.zeros(objects, ITEM), np.zeros(objects, np.int32)
        self.candidates, self.held, self.stale, self.busy = (Pool(objects) for _ in range(4))
        self.idle, self.challengers, self.weakest, self.cancellable = (
            Heap(objects) for _ in range(4)
        )
        self.keep_near(self.items, self.candidates.place)

    @python
    def finish(self) -> None:
        if self.cache.now < 10 * self.params.slot_s:
            self.note("The trace spans under 10 slots, so it hardly decided; shorten slot_s.")

    # For subclasses

    def observe(self, obj: int, outcome: int) -> None:
        """Called for each request."""

    def look(self) -> None:
        """Called as a slot begins, to update everything that `matters` and `value` read."""

    def matters(self, obj: int) -> bool:
        """Return False once a candidate is worth no more than any long-unrequested object."""
        return False

    def value(self, obj: int) -> float:
        return 0.0

    def conclude(self) -> None:
        """Called after a slot's swaps. Sleep if nothing can change before the next request."""
        if self.is_settled():
            self.cache.sleep()

    def is_settled(self) -> bool:
        return self.candidates.count == 0 or (self.outsiders == 0 and not self.expires)

    def nominate(self, obj: int) -> None:
        """Make an object a candidate for as long as it `matters`."""
        if not self.candidates.contains(obj) and self.cache.weight(obj) <= self.cache.capacity:
            self.candidates.add(obj)
            self.idle.remove(obj)
        self.revalue(obj)

    def revalue(self, obj: int) -> None:
        """Have a candidate valued again before the next choice."""
        if self.candidates.contains(obj) and not self.stale.contains(obj):
            self.stale.add(obj)

    # Hooks

    @lent
    def on_request(self, obj: int, outcome: int) -> None:
        self.items[obj].rank = self.cache.requests
        self.nominate(obj)
        self.observe(obj, outcome)

    def admit(self, obj: int) -> bool:
        """Under fetch a miss is downloaded anyway, so admit it if there is spare room."""
        if self.redirects:
            return False
        return self.items[obj].state == LOADING or self.cache.weight(obj) <= self.room()

    def victim(self, incoming: int) -> int:
        """Called only if a subclass admits an object that does not fit, after `appraise`."""
        loser = self._below(math.inf)
        while self.items[loser].state == LOADING:
            self._become(loser, OUTSIDE)
            loser = self._below(math.inf)
        return loser

    def on_insert(self, obj: int) -> None:
        self._become(obj, CACHED)
        self.nominate(obj)

    def on_remove(self, obj: int, cause: int) -> None:
        self._become(obj, OUTSIDE)

    def on_wake(self) -> None:
        requests = self.cache.requests - self.last_slot_requests
        looks = _LOOKS_A_SLOT + _LOOKS_A_REQUEST * requests
        self.last_slot_requests += requests
        self.look()
        for _ in range(min(self.busy.count, looks)):
            self.turn = self.turn + 1 if self.turn + 1 < self.busy.count else 0
            self.revalue(self.busy.members[self.turn])
        self.appraise()
        self.outsiders, self.swaps = self.challengers.count, 0
        self._swap(looks)
        self.conclude()

    # Stage 1: value the candidates

    def appraise(self) -> None:
        """Recompute the out-of-date values, and drop the candidates that no longer matter."""
        row = 0
        while row < self.stale.count:
            obj = self.stale.members[row]
            item = self.items[obj]
            if item.state == LOADING and not self.cache.downloading(obj):
                self._become(obj, OUTSIDE)  # It had expired by the time it arrived.
            is_busy = self._note_if_busy(obj)
            stays = is_busy or self.matters(obj)
            if stays:
                at_stake = self.cache.streams(obj) if is_busy and self.adds_streams else 0
                item.value = self._per_unit(self.value(obj) + at_stake, obj)
            else:
                self.candidates.remove(obj)
                self._withdraw(obj)
            self._line_up(obj)
            if stays and self.values_drift and not is_busy:
                row += 1
            else:
                self.stale.remove(obj)

    def least_value_held(self) -> float:
        return min(self.weakest.top_key(), self._oldest_idle_value())

    def _line_up(self, obj: int) -> None:
        """Put an object in the heaps that match its state."""
        item = self.items[obj]
        if not self.candidates.contains(obj):
            if item.state == CACHED:
                self.idle.set(obj, 0.0, item.rank)
        elif item.state == OUTSIDE:
            self.challengers.set(obj, -item.value, -item.rank)
        elif item.state == LOADING and self.redirects and not self._may_cancel(obj):
            self._withdraw(obj)
        else:
            self.weakest.set(obj, item.value, item.rank)
            if item.state == LOADING and self.redirects:
                self.cancellable.set(obj, item.value, item.rank)

    def _may_cancel(self, obj: int) -> bool:
        """A download that requests wait for cannot be cancelled."""
        return self.cancels and not self.cache.waiting(obj)

    def _withdraw(self, obj: int) -> None:
        self.idle.remove(obj)
        self.challengers.remove(obj)
        self.weakest.remove(obj)
        self.cancellable.remove(obj)

    # Stage 2: swap challengers for weaker objects

    def _swap(self, looks: int) -> None:
        misfits = 0
        for _ in range(min(self.challengers.count, looks)):
            value = -self.challengers.top_key() * self.swap_discount
            is_outclassed = value <= self.least_value_held() and self.room() <= 0
            if is_outclassed or misfits == (_MISFITS if self.cache.in_bytes else 1):
                break
            obj = self.challengers.pop()
            self.revalue(obj)
            needs_connection = self.cache.free_connections == 0 and not self.cache.downloading(obj)
            if needs_connection and self.cancellable.top_key() >= value:
                if self.redirects:
                    break
            elif not self._make_room(obj, value, needs_connection):
                misfits += 1
            elif self.cache.downloading(obj) or self.cache.prefetch(obj):
                self._become(obj, LOADING)
                self.items[obj].began_s = self.cache.now
                self.swaps += 1

    def _make_room(self, obj: int, value: float, needs_connection: bool) -> bool:
        """Displace objects worth less than `value` until `obj` fits, or displace none."""
        lacking, count = self.cache.weight(obj) - self.room(), 0
        while lacking > 0 or (needs_connection and count == 0):
            loser = (
                self.cancellable.top() if needs_connection and count == 0 else self._below(value)
            )
            if loser < 0:
                for i in range(count):
                    self._line_up(self.doomed[i])
                return False
            self._withdraw(loser)
            self.doomed[count] = loser
            count += 1
            lacking -= self.cache.weight(loser)
        for i in range(count):
            self._displace(self.doomed[i])
        return True

    def _below(self, value: float) -> int:
        """Return the least valuable held object if it is worth less than `value`, else -1."""
        idle_value, active_value = self._oldest_idle_value(), self.weakest.top_key()
        if not min(idle_value, active_value) < value:
            return -1
        return self.idle.top() if idle_value <= active_value else self.weakest.top()

    def _displace(self, obj: int) -> None:
        if self.items[obj].state == CACHED:
            self.cache.evict(obj)
        else:
            self.cache.cancel(obj)  # If requests wait for it, it arrives and is declined.
            self._become(obj, OUTSIDE)

    # Bookkeeping

    def _become(self, obj: int, state: int) -> None:
        before = self.items[obj].state
        self.items[obj].state = state
        self._withdraw(obj)
        self.revalue(obj)
        if before == OUTSIDE:
            self.held.add(obj)
        elif state == OUTSIDE:
            self.held.remove(obj)
        if not self.redirects and LOADING in (before, state):
            self.promised += self.cache.weight(obj) * (1 if state == LOADING else -1)

    def room(self) -> int:
        return self.cache.free - self.promised

    def _note_if_busy(self, obj: int) -> bool:
        state = self.items[obj].state
        is_busy = state == LOADING or (state == CACHED and self.cache.streams(obj) > 0)
        if is_busy and not self.busy.contains(obj):
            self.busy.add(obj)
        elif self.busy.contains(obj) and not is_busy:
            self.busy.remove(obj)
        return bool(is_busy)

    def _per_unit(self, value: float, obj: int) -> float:
        return value / self.cache.weight(obj) if self.cache.in_bytes else value

    def _oldest_idle_value(self) -> float:
        return self._per_unit(self.idle_value, self.idle.top()) if self.idle.count else math.inf


@compiled
class WindowedSlotPolicy(SlotPolicy):
    """Values an object by its request counts in recent windows. It matters while it has any."""

    demand: Demand

    @python
    def count_in(self, edges: Sequence[float]) -> None:
        self.demand = Demand(self.cache.objects, edges)
        self.keep_near(self.demand.summaries, self.demand.counts)

    def observe(self, obj: int, outcome: int) -> None:
        self.demand.add(obj, self.cache.now)

    def look(self) -> None:
        self.age_counts(self.cache.now)

    def age_counts(self, now: float) -> None:
        for k in range(len(self.demand.edges)):
            obj = self.demand.age_one(k, now)
            while obj >= 0:
                self.revalue(obj)
                obj = self.demand.age_one(k, now)

    def matters(self, obj: int) -> bool:
        return self.demand.total(obj) > 0

    def conclude(self) -> None:
        if self.is_settled():
            self.cache.sleep()
        elif self.swaps + self.busy.count == 0 and not self.expires:
            self.cache.sleep_until(self.demand.next_move() - self.slot_s)
