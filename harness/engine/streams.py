"""The hits that are still streaming, which an eviction would interrupt."""

from typing import Annotated

import numpy as np

from harness.engine.compiler import compiled, record
from harness.engine.slab import Slab

STREAM = record(next=np.int32, window=np.int32, ends_s=np.float64, utility=np.float64)
QUEUE = record(first=np.int32, last=np.int32, count=np.int32)


@compiled(boundscheck=False)
class Streams(Slab):
    """An object's streams all last as long, so they end in the order they began.

    Each object therefore has a plain queue, and ended streams are dropped only when someone
    looks: the end of a stream is no event.
    """

    rows: Annotated[np.ndarray, STREAM]
    queues: Annotated[np.ndarray, QUEUE]

    def __init__(self, objects: int) -> None:
        self.queues = np.zeros(objects, QUEUE)

    def begin(self, obj: int, ends_s: float, window: int, utility: float) -> None:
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
