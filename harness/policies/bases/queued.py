"""The base of the policies that put new objects in a small entry queue first."""

from typing import Literal

from harness.core import params
from harness.engine.policy import Policy
from harness.jit import Fixed, compiled
from harness.jit.intrinsics import float_bits
from harness.policies.structures.segments import Segments

_OCTAVE = 256


class QueuedParams(params.Params):
    oversize: Literal["decline", "admit"] = params.param(
        "decline",
        "Whether to decline or admit an object larger than the entry queue and the free space.",
    )


@compiled
class Queued(Policy):
    """Hides oversize objects from the subclass, since one of them would flush the entry queue.

    An oversize object is cached only in free space, as a "guest", and is evicted first. An object
    of up to twice the geometric mean size of all requests is never oversize: otherwise a cache of a
    few objects would stay empty.

    A subclass writes `hit`, `choose`, `enter` and `leave`: the hooks for all other objects.
    """

    queues: Segments
    entry_share: int
    """The weight that the entry queue should have."""
    declines: Fixed[bool]
    guests: int
    """The number of the queue that holds the guests."""
    log_sizes: int
    """The sum of log2(size) over all requests, in units of 1/256."""

    def make_queues(self, count: int, entry_share: int) -> None:
        self.queues, self.guests = Segments(self.cache, count + 1), count + 1
        self.entry_share = entry_share
        self.declines = self.cache.in_bytes and self.params.oversize == "decline"
        self.keep_near(self.queues.links)

    def hit(self, obj: int) -> None: ...

    def choose(self, incoming: int) -> int:
        raise NotImplementedError

    def enter(self, obj: int) -> None: ...

    def leave(self, obj: int, cause: int) -> None:
        self.queues.drop(obj)

    def log_size(self, obj: int) -> int:
        return (float_bits(float(self.cache.weight(obj))) >> 44) - 1023 * _OCTAVE

    def count_size(self, obj: int) -> None:
        if self.declines:
            self.log_sizes += self.log_size(obj)

    def is_oversize(self, obj: int) -> bool:
        if self.declines and self.cache.weight(obj) > self.entry_share:
            return (self.log_size(obj) - _OCTAVE) * self.cache.requests > self.log_sizes
        return False

    def is_guest(self, obj: int) -> bool:
        return self.declines and self.queues.segment(obj) == self.guests

    def on_request(self, obj: int, outcome: int) -> None:
        self.count_size(obj)

    def on_hit(self, obj: int) -> None:
        if self.is_guest(obj):
            self.queues.move(self.guests, obj)
        else:
            self.hit(obj)

    def admit(self, obj: int) -> bool:
        return not self.is_oversize(obj) or self.cache.weight(obj) <= self.cache.free

    def victim(self, incoming: int) -> int:
        if self.declines and self.queues.load[self.guests]:
            return self.queues.first(self.guests)
        return self.choose(incoming)

    def on_insert(self, obj: int) -> None:
        if self.is_oversize(obj):
            self.queues.put(self.guests, obj)
        else:
            self.enter(obj)

    def on_remove(self, obj: int, cause: int) -> None:
        if self.is_guest(obj):
            self.queues.drop(obj)
        else:
            self.leave(obj, cause)
