"""The hits that are still streaming, which an eviction would interrupt."""

from typing import Annotated

import numpy as np

from harness.engine.compiler import UInt8s, compiled, record
from harness.engine.contents import ObjectRows
from harness.engine.slab import Slab

STREAM = record(next=np.int32, window=np.int32, ends_s=np.float64, utility=np.float64)


@compiled(boundscheck=False)
class Streams(Slab):
    """An object's streams all last as long, so they end in the order they began.

    Each object therefore has a plain queue, and ended streams are dropped only when someone
    looks: the end of a stream is no event.
    """

    rows: Annotated[np.ndarray, STREAM]
    queues: ObjectRows
    begun: UInt8s  # A bit an object. Most victims were never hit, and this spares a look at them.

    def __init__(self, objects: np.ndarray) -> None:
        self.queues, self.begun = objects, np.zeros(len(objects) // 8 + 1, np.uint8)

    def has_begun(self, obj: int) -> bool:
        return self.begun[obj >> 3] >> (obj & 7) & 1 == 1

    def forget_begun(self, obj: int) -> None:
        self.begun[obj >> 3] &= ~(1 << (obj & 7))

    def begin(self, obj: int, ends_s: float, window: int, utility: float) -> None:
        self.begun[obj >> 3] |= 1 << (obj & 7)
        row = self.take()
        stream, queue = self.rows[row], self.queues[obj]
        stream.ends_s, stream.window, stream.utility = ends_s, window, utility
        if queue.streams:
            self.rows[queue.last_stream].next = row
        else:
            queue.first_stream = row
        queue.last_stream = row
        queue.streams += 1

    def live(self, obj: int, horizon_s: float) -> int:
        """Drop the streams that end by `horizon_s`, and count the rest."""
        queue = self.queues[obj]
        while queue.streams and self.rows[queue.first_stream].ends_s <= horizon_s:
            self.drop_oldest(obj)
        return int(queue.streams)

    def drop_oldest(self, obj: int) -> int:
        """Returns its row, which may be read until the next stream begins."""
        queue = self.queues[obj]
        row = queue.first_stream
        queue.first_stream = self.rows[row].next
        queue.streams -= 1
        self.give_back(row)
        return row
