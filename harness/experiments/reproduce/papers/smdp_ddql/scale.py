"""The sizes of the experiments, and the recipe that most of them share."""

from typing import Any, NamedTuple

from harness.experiments.reproduce.lab import Recipe
from harness.experiments.reproduce.smdp_world import BASELINES, workload
from harness.results.claims import Claim, Section

DDQL, CTD = "SMDP-DDQL", "CTD"
AGENT = "smdp-ddql:time_unit_s=1"
TRAINED = {DDQL: f"{AGENT},learn=warmup", CTD: "smdp-ctd:learn=warmup"}
CAPACITY = "10000B"

Found = tuple[list[Claim], Section]


class Scale(NamedTuple):
    seeds: int
    curve_seeds: int
    train: int
    test: int
    prefill: int
    every_point: bool
    """Else a sweep has only its two ends."""

    def points(self, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return values if self.every_point else (values[0], values[-1])

    def trace(self, **changes: Any) -> str:
        return workload(self.train + self.test, **changes)

    def recipe(self, capacity: str = CAPACITY, **changes: Any) -> Recipe:
        return Recipe(self.trace(**changes), TRAINED | BASELINES, capacity, self.seeds, self.train)


FULL = Scale(seeds=5, curve_seeds=10, train=15_000, test=5000, prefill=10_000, every_point=True)
QUICK = Scale(seeds=3, curve_seeds=3, train=4000, test=2000, prefill=2000, every_point=False)
