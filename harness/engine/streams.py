"""The hits that are still streaming, which an eviction would interrupt."""

from typing import Annotated

import numpy as np

from harness.engine.compiler import UInt8s, compiled, record
from harness.engine.slab import Slab

STREAM = record(next=np.int32, window=np.int32, ends_s=np.float64, utility=np.float64)
# An object's downloads and streams share a record, so that a request costs one trip to memory.
# `row` is its first download under way; there are more only under fetch without delayed hits.
FLOW = record(
    **dict.fromkeys(("row", "downloads", "waiting"), np.int32),
    **dict.fromkeys(("first", "last", "count"), np.int32),
    padding=np.int64,
)


@compiled(boundscheck=False)
class Streams(Slab):
    """An object's streams all last as long, so they end in the order they began.

    Each object therefore has a plain queue, and ended streams are dropped only when someone
    looks: the end of a stream is no event.
    """

    rows: Annotated[np.ndarray, STREAM]
    queues: Annotated[np.ndarray, FLOW]
    begun: UInt8s  # A bit an object. Most victims were never hit, and this spares a look at them.

    def __init__(self, flows: np.ndarray) -> None:
        self.queues, self.begun = flows, np.zeros(len(flows) // 8 + 1, np.uint8)

    def has_begun(self, obj: int) -> bool:
        return self.begun[obj >> 3] >> (obj & 7) & 1 == 1

    def forget_begun(self, obj: int) -> None:
        self.begun[obj >> 3] &= ~(1 << (obj & 7))

    def begin(self, obj: int, ends_s: float, window: int, utility: float) -> None:
        self.begun[obj >> 3] |= 1 << (obj & 7)
        row = self.take()
        stream, queue = self.rows[row], self.queues[obj]
        stream.ends_s, stream.window, stream.utility = ends_s, window, utility
        if queue.count:
            self.rows[queue.last].next = row
        else:
            queue.first = row
        queue.last = row
        queue.count += 1

    def live(self, obj: int, horizon_s: float) -> int:
        """Drop the streams that end by `horizon_s`, and count the rest."""
        queue = self.queues[obj]
        while queue.count and self.rows[queue.first].ends_s <= horizon_s:
            self.drop_oldest(obj)
        return int(queue.count)

    def drop_oldest(self, obj: int) -> int:
        """Returns its row, which may be read until the next stream begins."""
        queue = self.queues[obj]
        row = queue.first
        queue.first = self.rows[row].next
        queue.count -= 1
        self.give_back(row)
        return row
