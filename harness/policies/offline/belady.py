"""Belady: evicts the object whose next request lies furthest ahead. It admits every miss.

With equal sizes and no costs, no policy that admits every miss has more hits. It is still listed
as a reference, since a policy that may decline can beat it: belady-bypass bounds those too.

Paper: Belady, "A study of replacement algorithms for a virtual-storage computer", 1966.
"""

import numpy as np

from harness.engine.compiler import Int32s, compiled
from harness.engine.heap import Heap
from harness.engine.policy import Policy


@compiled
class Belady(Policy):
    name = "belady"
    offline = True
    ignores_time = True

    next_request: Int32s
    next_use: Int32s
    furthest: Heap

    def setup(self) -> None:
        self.next_request = self.future.next_request
        self.next_use = np.zeros(self.cache.objects, np.int32)
        self.furthest = Heap(self.cache.objects)
        self.keep_near(self.next_use, self.furthest.place)

    def on_request(self, obj: int, outcome: int) -> None:
        self.next_use[obj] = self.next_request[self.cache.requests - 1]

    def on_hit(self, obj: int) -> None:
        self.on_insert(obj)

    def victim(self, incoming: int) -> int:
        return self.furthest.top()

    def on_insert(self, obj: int) -> None:
        self.furthest.set(obj, -float(self.next_use[obj]), obj)

    def on_remove(self, obj: int, cause: int) -> None:
        self.furthest.remove(obj)
