"""`harness.replay`: some policies on one trace."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from harness.core.errors import InputError
from harness.core.rules import RULES, Rules
from harness.core.units import Quantity, parse_count
from harness.policies.registry import choose
from harness.results.run import Run
from harness.results.runs import Runs
from harness.runner.site_logs import run_flags
from harness.runner.sweep import check_workers, run_tasks
from harness.runner.tasks import JobSpec, PolicyLike, Task, TraceLike, plan, with_side
from harness.runner.workers import compiling_ahead
from harness.sites.loading import site_of

PARALLEL_REQUESTS = 10_000_000
"""On a shorter trace, starting a process takes longer than the replay that it would take over."""
MAX_SEEDS = 10_000
DEFAULT_BASELINES = ("lru", "s3fifo", "lfu-decay", "belady-bypass")
"""Shown beside a lone policy, so that its number means something."""
HELD_REQUESTS, HELD_IN_A_NETWORK = 20_000_000, 2_000_000
"""An offline policy takes a few hundred MB for so many requests."""


def replay(
    trace: TraceLike,
    policy: PolicyLike | Sequence[PolicyLike] | None = None,
    capacity: Quantity | Sequence[Quantity] | None = None,
    *,
    seed: int | None = None,
    seeds: int | None = None,
    warmup: Quantity | None = None,
    rules: str | Rules | None = None,
    by: str | Sequence[str] | None = None,
    decisions: str | Path | None = None,
    extra: str | Sequence[str] | None = None,
    attributes: str | Path | None = None,
    jobs: int | None = None,
    trace_options: Mapping[str, Any] | None = None,
    store: bool = True,
    on_note: Callable[[str], None] = warnings.warn,
    baselines: Sequence[str] = (),
    **flags: Any,
) -> list[Run]:
    """Replay `trace` through each policy, at each capacity, for each seed.

    Arguments are the flags of `harness replay`, and `flags` are single rules, such as
    `fetch_latency="50ms"`. None takes the default of `config` or of the trace, which for the policy
    is LRU, and "none" lifts a cost. Each run is stored as it finishes, unless `store` is false.
    `on_note` is told what was skipped or assumed in reading a file. Without `jobs`, only a long
    trace is spread over the cores. `baselines` are further policies, of which an offline one is
    left out where it would hold a long trace in memory.
    """
    stated = run_flags(rules, flags)
    if seed is None and seeds is None:
        seed, seeds = stated.get("seed"), stated.get("seeds")
    policy, by = stated.get("policy", "lru") if policy is None else policy, by or stated.get("by")
    beside = [choose(each) for each in baselines]
    choices = [*map(choose, as_list(policy)), *beside]
    groupings, file = tuple(as_list(by or ())), str(decisions) if decisions else None
    specs = [
        JobSpec(trace, choice, each_capacity, warmup, rules, flags, each_seed, groupings, file)
        for each_seed in seed_list(seed, seeds)
        for each_capacity in as_list(capacity) or [None]
        for choice in choices
    ]
    for choice in choices:
        if getattr(choice.params, "save", None) and len(specs) > len(choices):
            raise InputError(
                f"{choice.name}: save= holds one model; ask for one seed and capacity."
            )
    check_workers(jobs, None)
    tasks, notes = plan(specs, with_side(trace_options, extra, attributes))
    for note in dict.fromkeys(note for _, note in notes):
        on_note(note)
    offline = {choice.label for choice in beside if choice.cls.offline}
    if left_out := {task.label for task in tasks if task.label in offline and _is_too_long(task)}:
        tasks = [task for task in tasks if task.label not in left_out]
        for name in sorted(left_out):
            on_note(f"{name} would hold this long trace in memory; --policy {name} adds it anyway.")
    stays_here = jobs is None and (not tasks or tasks[0].info.requests < PARALLEL_REQUESTS)
    with compiling_ahead(tasks if stays_here else ()):
        results = run_tasks(tasks, 1 if stays_here else jobs, store=store, strict=True).results
    runs = {task.run_id: cast(Run, run) for task, run in zip(tasks, results, strict=True)}
    return Runs(runs.values())


def _is_too_long(task: Task) -> bool:
    rules = task.setting.rules
    is_network = rules.has_edges or rules.has_parent or rules.event or len(site_of(rules).zone) > 1
    return task.info.requests > (HELD_IN_A_NETWORK if is_network else HELD_REQUESTS)


def _signature() -> inspect.Signature:
    """So that `help(replay)` and editors name every rule."""
    own = list(inspect.signature(replay).parameters.values())[:-1]
    rules = [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None) for key in RULES]
    return inspect.signature(replay).replace(parameters=own + rules)


vars(replay)["__signature__"] = _signature()


def seed_list(seed: int | None, seeds: int | None) -> list[int]:
    if seeds is None:
        return [parse_count(seed or 0, "--seed", minimum=0)]
    if seed is not None:
        raise InputError("--seed picks one seed and --seeds runs several; give only one of them.")
    if parse_count(seeds, "--seeds") > MAX_SEEDS:
        raise InputError(f"--seeds is {seeds}; the most is {MAX_SEEDS:,}.")
    return list(range(seeds))


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]
