"""Belady with bypass: also declines a newcomer that would be needed later than all it holds."""

from harness.engine.compiler import compiled
from harness.policies.offline.belady import Belady


@compiled
class BeladyBypass(Belady):
    name = "belady-bypass"
    ignores_time = True

    def admit(self, obj: int) -> bool:
        has_room = self.cache.weight(obj) <= self.cache.free
        return has_room or self.next_use[obj] < -self.furthest.top_key()
