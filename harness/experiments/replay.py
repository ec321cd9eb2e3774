"""`harness.replay`: some policies on one trace, in this process."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from harness.core.errors import InputError
from harness.core.rules import Capacity, Rules, parse_warmup
from harness.core.trace import Trace
from harness.core.units import Quantity, parse_count
from harness.experiments.job import Job, Setting
from harness.policies.registry import Choice, choose
from harness.results.run import Run
from harness.results.store import save_run
from harness.traces import open_trace

if TYPE_CHECKING:
    import polars

PolicyLike = str | Path | type | Choice

MAX_SEEDS = 10_000
YARDSTICKS = ("lru", "s3fifo", "lfu-decay", "belady-bypass")
"""Shown beside a lone policy, so that its number means something."""


def replay(
    trace: "str | Path | polars.DataFrame | Trace",
    policy: PolicyLike | Sequence[PolicyLike] = "lru",
    capacity: Quantity | Sequence[Quantity] | None = None,
    *,
    seed: int | None = None,
    seeds: int | None = None,
    warmup: Quantity | None = None,
    rules: str | Rules | None = None,
    misses: Literal["fetch", "redirect"] | None = None,
    fetch_latency: Quantity | None = None,
    backhaul: Quantity | None = None,
    link: Quantity | None = None,
    max_downloads: Quantity | None = None,
    serve_rate: Quantity | None = None,
    delayed_hits: bool | None = None,
    time_scale: Quantity | None = None,
    unit_sizes: bool | None = None,
    object_size: Quantity | None = None,
    trace_options: Mapping[str, Any] | None = None,
    store: bool = True,
    on_note: Callable[[str], None] = warnings.warn,
) -> list[Run]:
    """Replay `trace` through each policy, at each capacity, for each seed.

    Arguments are the flags of `harness replay`. None takes the trace's default, and "none" lifts
    a cost. Each run is stored as it finishes, unless `store` is false. `on_note` is told what was
    skipped or assumed in reading a file.
    """
    flags: dict[str, Any] = {
        "misses": misses,
        "fetch_latency": fetch_latency,
        "backhaul": backhaul,
        "link": link,
        "max_downloads": max_downloads,
        "serve_rate": serve_rate,
        "delayed_hits": delayed_hits,
        "time_scale": time_scale,
        "unit_sizes": unit_sizes,
        "object_size": object_size,
    }
    capacities = _as_list(capacity) or [None]
    check_settings(capacities, warmup, rules, **flags)
    choices = [choose(each) for each in _as_list(policy)]
    all_seeds = seed_list(seed, seeds)
    for choice in choices:
        if getattr(choice.params, "save", None) and len(all_seeds) * len(capacities) > 1:
            raise InputError(
                f"{choice.name}: save= holds one model; ask for one seed and capacity."
            )
    runs: dict[str, Run] = {}
    for each_seed in all_seeds:
        opened = open_trace(trace, seed=each_seed, **(trace_options or {}))
        for note in () if runs else getattr(opened, "notes", ()):
            on_note(note)
        settings = [Setting.resolve(opened, each, warmup, rules, **flags) for each in capacities]
        for job in (Job(opened, c, setting, each_seed) for setting in settings for c in choices):
            # Two unnamed classes may share a key; the same policy asked for twice runs once.
            key = f"{job.key} {id(job.policy.cls)} {job.setting.capacity_spec}"
            if key not in runs:
                runs[key] = job.run()
                if store:
                    save_run(runs[key])
    return list(runs.values())


def check_settings(
    capacities: Sequence[Quantity | None],
    warmup: Quantity | None,
    rules: str | Rules | None,
    **flags: Any,
) -> None:
    """Refuse a mistyped setting before a large trace is read."""
    Rules.parse(rules if isinstance(rules, str) else "ideal", **flags)
    parse_warmup(warmup or 0)
    for capacity in capacities:
        Capacity.parse(1 if capacity is None else capacity)


def seed_list(seed: int | None, seeds: int | None) -> list[int]:
    if seeds is None:
        return [parse_count(seed or 0, "--seed", minimum=0)]
    if seed is not None:
        raise InputError("--seed picks one seed and --seeds runs several; give only one of them.")
    if parse_count(seeds, "--seeds") > MAX_SEEDS:
        raise InputError(f"--seeds is {seeds}; the most is {MAX_SEEDS:,}.")
    return list(range(seeds))


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]
