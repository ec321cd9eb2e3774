"""From what a sweep asks for to tasks that another process can run."""

import os
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from harness.core import progress
from harness.core.errors import InputError
from harness.core.rules import Rules
from harness.core.trace import TraceInfo
from harness.core.units import Quantity, parse_count
from harness.experiments.job import Job, Setting
from harness.experiments.paths import policy_file
from harness.experiments.replay import check_settings
from harness.policies.plugins import Source
from harness.policies.registry import Choice, choose
from harness.results.run import Run
from harness.results.store import run_id
from harness.traces import StoredTrace, check_trace
from harness.traces.opening import open_stored


@dataclass(frozen=True)
class JobSpec:
    """One run, in the words of `harness replay`. None takes the trace's default."""

    trace: str
    policy: str
    capacity: Quantity | None = None
    warmup: Quantity | None = None
    rules: str | Rules | None = None
    flags: Mapping[str, Any] = field(default_factory=dict)
    """Single rules, laid over `rules`: `{"fetch_latency": "50ms"}`."""
    seed: int = 0

    def __str__(self) -> str:
        rules = self.rules.describe() if isinstance(self.rules, Rules) else self.rules
        settings = {"capacity": self.capacity, "warmup": self.warmup, "rules": rules, **self.flags}
        given = [f"{key} {value}" for key, value in settings.items() if value is not None]
        return f"{self.policy} on {self.trace} ({', '.join([*given, f'seed {self.seed}'])})"


@dataclass(frozen=True)
class Task:
    """A job with all its defaults settled, as plain data."""

    key: str
    trace_path: Path
    info: TraceInfo
    policy_spec: str
    label: str
    policy_hash: str
    source: Source | None
    """A user's file as it was when the sweep began, which is what every worker runs."""
    params: dict[str, Any]
    learns: bool
    is_ours: bool
    setting: Setting
    seed: int

    @property
    def run_id(self) -> str:
        specs = self.setting.capacity_spec, self.setting.warmup_spec
        return run_id(self.key, self.info.name, self.label, *specs)

    @property
    def may_be_reused(self) -> bool:
        """Not if its source is unknown, nor if the model that it should leave behind is missing."""
        model = self.params.get("save")
        return bool(self.policy_hash) and (not model or os.path.isfile(str(model)))

    def job(self) -> Job:
        trace = _reopen(self.trace_path, self.info.content_hash)
        trace.info = self.info
        spec = self.policy_spec
        if self.source:
            spec = spec.replace(policy_file(spec), str(self.source.on_this_disk().path), 1)
        return Job(trace, choose(spec), self.setting, self.seed, one_core=True)

    def renamed(self, run: Run) -> Run:
        """A run with this task's key, under the names that this task uses."""
        return replace(
            run,
            trace=self.info.name,
            synthetic=self.info.synthetic,
            label=self.label,
            policy_spec=self.policy_spec,
            capacity_spec=self.setting.capacity_spec,
            warmup_spec=self.setting.warmup_spec,
        )


def plan(specs: Sequence[JobSpec]) -> tuple[list[Task], list[str]]:
    """A task for each spec, and what ingest had to say. Bad input is refused here, and all that
    can be checked without reading a trace is checked first."""
    choices = {policy: choose(policy) for policy in dict.fromkeys(spec.policy for spec in specs)}
    for trace in dict.fromkeys(spec.trace for spec in specs):
        check_trace(trace)
    for spec in specs:
        check_settings([spec.capacity], spec.warmup, spec.rules, **spec.flags)
        parse_count(spec.seed, "seed", minimum=0)
    places: dict[tuple[str, int], list[int]] = {}
    for index, spec in enumerate(specs):
        places.setdefault((spec.trace, spec.seed), []).append(index)
    tasks: dict[int, Task] = {}
    notes: list[str] = []
    with progress.task("Opening traces", len(places)) as advance:
        for (name, seed), indices in places.items():
            opened = open_stored(name, seed=seed)
            notes += [f"{opened.info.name}: {note}" for note in opened.notes]
            own = _tasks_on(opened, [specs[index] for index in indices], choices)
            tasks |= zip(indices, own, strict=True)
            advance(1)
    _refuse_shared_models(list(tasks.values()))
    return [tasks[index] for index in range(len(specs))], list(dict.fromkeys(notes))


def _tasks_on(
    trace: StoredTrace, specs: Sequence[JobSpec], choices: Mapping[str, Choice]
) -> list[Task]:
    resolve, tasks = cache(Setting.resolve), []
    for spec in specs:
        try:
            setting = resolve(trace, spec.capacity, spec.warmup, spec.rules, **spec.flags)
        except InputError as error:
            raise InputError(f"on {trace.info.name}: {error}") from None
        choice = choices[spec.policy]
        tasks.append(
            Task(
                key=Job(trace, choice, setting, spec.seed).key,
                trace_path=trace.path,
                info=trace.info,
                policy_spec=choice.spec,
                label=choice.label,
                policy_hash=choice.source_hash,
                source=choice.source,
                params=choice.params.model_dump(mode="json"),
                learns=choice.cls.learns,
                is_ours=choice.cls.__module__.startswith("harness."),
                setting=setting,
                seed=spec.seed,
            )
        )
    return tasks


def _refuse_shared_models(tasks: Sequence[Task]) -> None:
    """Runs finish in any order, so a file that two of them touch would hold either's model."""
    owners: dict[str, str] = {}
    for use in ("save", "load"):
        for task in (task for task in tasks if task.params.get(use)):
            path = os.path.abspath(str(task.params[use]))
            owner = owners.setdefault(path, task.key) if use == "save" else owners.get(path)
            if owner not in (None, task.key):
                raise InputError(
                    f"One run saves {task.params[use]} and another would {use} it too. Save each "
                    "model from a single run, and load it in a later sweep."
                )


def attempt(task: Task) -> Run | str:
    """The run, or else one line that says why it failed."""
    try:
        return task.renamed(task.job().run())
    except InputError as error:
        return str(error)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return f"{Path(frame.filename).name}:{frame.lineno}: {cause}"


@lru_cache(maxsize=4)
def _reopen(path: Path, content_hash: str) -> StoredTrace:
    trace = StoredTrace(path)
    if trace.info.content_hash != content_hash:
        raise InputError(
            f'The trace "{trace.info.name}" was replaced while in use. Run this again.'
        )
    return trace
