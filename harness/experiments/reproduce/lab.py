"""What a paper's module runs its experiments with."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from harness.core.files import store_folder
from harness.core.trace import Trace
from harness.core.units import Quantity
from harness.experiments.job import Job, Setting
from harness.policies.registry import choose
from harness.results.run import Run
from harness.traces import open_trace

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


@dataclass(frozen=True)
class Recipe:
    """Some policies on one trace, in one setting, for seeds 0 to `seeds` - 1.

    `trace` is what `--trace` takes, or a function from the seed to a trace. `policies` are what
    `--policy` takes, under labels of their own if given as a mapping. In a trace or a policy,
    `{seed}` stands for the seed. `flags` override single rules, as in `harness.replay`.
    """

    trace: str | Callable[[int], Trace]
    policies: Mapping[str, str] | Sequence[str]
    capacity: Quantity | None = None
    seeds: int = 5
    warmup: Quantity | None = None
    rules: str | None = None
    flags: Mapping[str, Any] = field(default_factory=dict)

    def open(self, seed: int) -> Trace:
        if isinstance(self.trace, str):
            return open_trace(_for_seed(self.trace, seed), seed=seed)
        return self.trace(seed)

    def jobs(self) -> Iterator[tuple[str, Job]]:
        given = self.policies
        specs = given if isinstance(given, Mapping) else {spec: spec for spec in given}
        for seed in range(self.seeds):
            trace = self.open(seed)
            setting = Setting.resolve(trace, self.capacity, self.warmup, self.rules, **self.flags)
            for label, spec in specs.items():
                yield label, Job(trace, choose(_for_seed(spec, seed)), setting, seed)


def _for_seed(text: str, seed: int) -> str:
    return text.replace("{seed}", str(seed))


class Runs(dict[str, list[Run]]):
    """The runs of one recipe: for each policy's label, one a seed, in the order of the seeds."""

    def of(self, label: str, measure: str = "hit_rate") -> np.ndarray:
        """One value a seed, of any numeric field of `Run`."""
        return np.array([getattr(run, measure) for run in self[label]], float)

    def curve(self, label: str, series: str) -> tuple[np.ndarray, np.ndarray]:
        """The x of the first seed, and y as seeds by points, cut to the shortest curve."""
        curves = [np.array(run.series[series]) for run in self[label]]
        points = min(map(len, curves))
        return curves[0][:points, 0], np.array([curve[:points, 1] for curve in curves])


class Lab:
    def __init__(self, paper: str, *, quick: bool = False, jobs: int | None = None) -> None:
        self.paper, self.quick, self.jobs = paper, quick, jobs
        self.runs: list[Run] = []

    def pick(self, *, full: Value, quick: Value) -> Value:
        return quick if self.quick else full

    def model(self, name: str) -> Path:
        """A file in the store for a policy's `save=` and `load=`. `name` may hold `{seed}`."""
        folder = store_folder() / "models" / self.paper / self.pick(full="full", quick="quick")
        return folder / f"{name}.safetensors"

    def run(self, recipe: Recipe) -> Runs:
        return self.run_all({"": recipe})[""]

    def run_all(self, recipes: Mapping[Key, Recipe]) -> dict[Key, Runs]:
        """Run the recipes side by side. A model must be saved by an earlier call than loads it."""
        plan = [(key, label, job) for key in recipes for label, job in recipes[key].jobs()]
        runs = self._execute([job for _, _, job in plan])
        results = {key: Runs() for key in recipes}
        for (key, label, _), run in zip(plan, runs, strict=True):
            results[key].setdefault(label, []).append(run)
        self.runs += runs
        return results

    def _execute(self, jobs: list[Job]) -> list[Run]:
        return [job.run() for job in jobs]
