"""When cached copies expire."""

import math
from typing import Annotated

import numpy as np

from harness.engine.compiler import Struct, compiled, record
from harness.engine.contents import Contents
from harness.engine.heap import Heap

DEADLINE = record(obj=np.int64, time_s=np.float64)
RECENT = 2**17


@compiled(boundscheck=False)
class Expiries(Struct):
    """Most copies are evicted long before they expire, and should cost no work in a heap.

    So deadlines first go on the list `recent`. When it is full or one of them is due, those of
    objects still cached move to the heap. An eviction removes nothing: a deadline is checked
    against the cached copy when it comes due.
    """

    heap: Heap
    recent: Annotated[np.ndarray, DEADLINE]
    count: int
    soonest_recent_s: float
    next_s: float
    """No copy expires before this."""

    def __init__(self, objects: int) -> None:
        self.heap, self.recent = Heap(objects), np.zeros(RECENT, DEADLINE)
        self.soonest_recent_s = self.next_s = math.inf

    def add(self, obj: int, time_s: float, contents: Contents) -> None:
        if self.count == len(self.recent):
            self._file(contents)
        deadline = self.recent[self.count]
        deadline.obj, deadline.time_s = obj, time_s
        self.count += 1
        self.soonest_recent_s = min(self.soonest_recent_s, time_s)
        self.next_s = min(self.next_s, time_s)

    def pop(self, horizon_s: float, contents: Contents) -> int:
        """An object whose copy expires by `horizon_s`, or -1 if the deadline due was stale."""
        if self.soonest_recent_s <= horizon_s:
            self._file(contents)
        expired = -1
        if self.heap.top_key() <= horizon_s:
            obj = self.heap.pop()
            copy = contents.rows[obj]
            if contents.holds(obj) and copy.asked_s + copy.lifetime_s <= horizon_s:
                expired = obj
        self.next_s = min(self.heap.top_key(), self.soonest_recent_s)
        return expired

    def _file(self, contents: Contents) -> None:
        for i in range(self.count):
            deadline = self.recent[i]
            if contents.holds(deadline.obj):
                self.heap.set(deadline.obj, deadline.time_s, deadline.obj)
        self.count, self.soonest_recent_s = 0, math.inf
