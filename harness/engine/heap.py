"""A priority queue whose items can be found, moved and removed."""

from typing import Annotated, Any

import numpy as np

from harness.jit import Struct, UInt32s, compiled, preload, record

NODE = record(key=np.float64, tie=np.int64, item=np.int64)


@compiled
class Heap(Struct):
    """Items 0 to `items` - 1, least `(key, tie)` first. Each change takes O(log n).

    `nodes[1]` to `nodes[count]` are a binary heap, and `place[item]` is 0 for an absent item.
    """

    nodes: Annotated[np.ndarray, NODE]
    place: UInt32s
    count: int

    def __init__(self, items: int) -> None:
        self.resize(items)

    def resize(self, items: int) -> None:
        """Make room for more items. Only Python may call this."""
        nodes, place = np.zeros(items + 1, NODE), np.zeros(items, np.uint32)
        nodes[: len(self.nodes)], place[: len(self.place)] = self.nodes, self.place
        self.nodes, self.place = nodes, place

    def contains(self, item: int) -> bool:
        return self.place[item] != 0

    def top(self) -> int:
        return self.nodes[1].item

    def top_key(self) -> float:
        """Infinity if the heap is empty."""
        return self.nodes[1].key if self.count else np.inf

    def key(self, item: int) -> float:
        return self.nodes[self.place[item]].key

    def set(self, item: int, key: float, tie: int) -> None:
        """Add an item, or move one that is present."""
        at: Any = np.int64(self.place[item])
        if at == 0:
            self.count += 1
            at = self.count
        self._settle(at, item, float(key), tie)

    def remove(self, item: int) -> None:
        """An absent item is ignored."""
        at: Any = np.int64(self.place[item])
        if at:
            self.place[item] = 0
            last = self.nodes[self.count]
            self.count -= 1
            if at <= self.count:
                self._settle(at, last.item, last.key, last.tie)

    def pop(self) -> int:
        item = self.top()
        self.remove(item)
        return item

    def _settle(self, at: int, item: int, key: float, tie: int) -> None:
        """Move the hole at `at` up or down to where the item belongs, and put it there."""
        nodes, place, count = self.nodes, self.place, self.count
        while at > 1:
            parent = nodes[at >> 1]
            if parent.key < key or (parent.key == key and parent.tie <= tie):
                break
            nodes[at] = parent
            place[parent.item] = at
            at >>= 1
        while 2 * at <= count:
            below = 2 * at
            preload(nodes, 2 * below)  # The four nodes that the step after this may need.
            preload(nodes, 2 * below + 3)
            if below < count:
                left, right = nodes[below], nodes[below + 1]
                # No short circuit: this choice is a coin toss, which a branch would mispredict.
                below += (right.key < left.key) | ((right.key == left.key) & (right.tie < left.tie))
            child = nodes[below]
            if key < child.key or (key == child.key and tie <= child.tie):
                break
            nodes[at] = child
            place[child.item] = at
            at = below
        node = nodes[at]
        node.key, node.tie, node.item = key, tie, item
        place[item] = at
