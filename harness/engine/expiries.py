"""When cached copies expire."""

import math
from typing import Annotated

import numpy as np

from harness.engine.contents import Contents
from harness.engine.heap import Heap
from harness.jit import Struct, compiled, record

DEADLINE = record(obj=np.int64, time_s=np.float64)
RECENT = 2**15
_LOOK_AHEAD = 64


@compiled(boundscheck=False)
class Expiries(Struct):
    """Most copies are evicted long before they expire, and should cost no work in a heap.

    So deadlines first go on a list: the half of `recent` that starts at `young`. When that is full
    it becomes the old half, and the former old half is filed: the deadlines of copies still cached
    move to the heap. Both are filed when a deadline in them is due. An eviction need not remove
    one, since a deadline is checked against the cached copy when it comes due. Behind a proxy a
    request may put a deadline off, and then it is filed again.
    """

    heap: Heap
    recent: Annotated[np.ndarray, DEADLINE]
    young: int
    young_count: int
    old_count: int
    soonest_young_s: float
    soonest_old_s: float
    next_s: float
    """No copy expires before this."""

    def __init__(self, objects: int, lookups: int) -> None:
        listed = min(RECENT, lookups + 1) if objects else 1
        self.heap, self.recent = Heap(objects), np.zeros(2 * listed, DEADLINE)
        self.soonest_young_s = self.soonest_old_s = self.next_s = math.inf

    def add(self, obj: int, time_s: float, contents: Contents) -> None:
        if 2 * self.young_count == len(self.recent):
            self._age(contents)
        deadline = self.recent[self.young + self.young_count]
        deadline.obj, deadline.time_s = obj, time_s
        self.young_count += 1
        self.soonest_young_s = min(self.soonest_young_s, time_s)
        self.next_s = min(self.next_s, time_s)

    def pop(self, until_s: float, contents: Contents) -> int:
        """An object whose copy expires by `until_s`, or -1 if the deadline no longer applies."""
        while min(self.soonest_young_s, self.soonest_old_s) <= until_s:
            self._age(contents)
        expired = -1
        if self.heap.top_key() <= until_s:
            obj = self.heap.pop()
            if contents.holds(obj) and contents.expires_s(obj) <= until_s:
                expired = obj
            elif contents.proxied and contents.holds(obj):
                self.heap.set(obj, contents.expires_s(obj), obj)
        self.next_s = min(self.heap.top_key(), self.soonest_young_s, self.soonest_old_s)
        return expired

    def _age(self, contents: Contents) -> None:
        old = len(self.recent) // 2 - self.young
        end = old + self.old_count
        for i in range(old, end):
            coming = self.recent[min(i + _LOOK_AHEAD, end - 1)].obj
            contents.preload(coming * contents.holds(coming))
            obj, time_s = self.recent[i].obj, self.recent[i].time_s
            if contents.holds(obj) and (contents.proxied or contents.expires_s(obj) == time_s):
                self.heap.set(obj, contents.expires_s(obj), obj)
        self.old_count, self.soonest_old_s = self.young_count, self.soonest_young_s
        self.young, self.young_count, self.soonest_young_s = old, 0, math.inf
