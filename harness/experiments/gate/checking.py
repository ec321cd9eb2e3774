"""Records a baseline, and judges the same runs against it."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from harness.core.errors import InputError
from harness.core.units import format_bytes
from harness.experiments.gate import calibration
from harness.experiments.gate.baseline import Baseline, Counts, Entry, Limits, Speed
from harness.experiments.gate.revision import Revision, checked_out
from harness.experiments.gate.timing import compare, replay_timer, timer
from harness.experiments.sweep import Tell
from harness.experiments.tasks import JobSpec, Task, attempt, plan
from harness.results.checks import NOT_COMPARABLE, PASSED, REGRESSED, Check, Ratio
from harness.results.environment import describe_environment

_ROUNDING = 1e-9
"""Utility sums exponentials, whose last digit may depend on the machine."""
_NARROW = 1.03
"""A recording stops early once the ends of its interval are this close."""
_UNCHANGED = Ratio(1, 1, 1)


def record(
    specs: Sequence[JobSpec], folder: Path, limits: Limits, *, speed: bool, tell: Tell
) -> Baseline:
    """Make the runs afresh, for a baseline file in `folder`."""
    tasks, notes = plan(specs)
    for note in notes:
        tell(note)
    tasks = list({task.run_id: task for task in tasks}.values())
    timed, entries = _first_seeds(tasks) if speed else set(), []
    for task in tasks:
        tell(f"Recording {_describe(task)}")
        run = attempt(task)
        if isinstance(run, str):
            raise InputError(f"{_describe(task)} failed, so nothing was recorded: {run}")
        entries.append(Entry.of(run, _speed(task) if task.run_id in timed else None, folder))
    return Baseline(environment=describe_environment(), limits=limits, runs=entries)


def specs_of(baseline: Baseline, path: Path) -> list[JobSpec]:
    try:
        return [entry.spec(path.parent) for entry in baseline.runs]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check(
    baseline: Baseline, path: Path, *, speed: bool, against: str | None, tell: Tell
) -> list[Check]:
    """Speed is judged against the git revision `against`, or else against what was recorded."""
    tasks, _ = plan(specs_of(baseline, path))
    timed, checks = _first_seeds(tasks) if speed else set(), []
    with checked_out(against, path.absolute().parent) if against else nullcontext() as revision:
        for entry, task in zip(baseline.runs, tasks, strict=True):
            tell(f"Checking {_describe(task)}")
            checks.append(_check(entry, task, baseline.limits, task.run_id in timed, revision))
    return checks


def count_faults(before: Counts, after: Counts, limits: Limits) -> list[str]:
    faults = []
    for name in Counts.model_fields if limits.exact else ("hits", "utility"):
        old, new = getattr(before, name) or 0, getattr(after, name) or 0
        if old == new or (name == "utility" and math.isclose(old, new, rel_tol=_ROUNDING)):
            continue
        if limits.exact or new < old * (1 - limits.max_drop):
            change = f" ({new / old - 1:+.2%})" if old else ""
            faults.append(f"{name} went from {old:,.10g} to {new:,.10g}{change}")
    return faults


def _check(
    entry: Entry, task: Task, limits: Limits, timed: bool, revision: Revision | None
) -> Check:
    def verdict(
        word: str, reasons: list[str], after: Counts | None = None, slowdown: Ratio | None = None
    ) -> Check:
        counts = entry.counts.model_dump(), after.model_dump() if after else None
        names = task.info.name, task.label, _setting(task), task.seed
        return Check(*names, *counts, slowdown, word, reasons)

    if task.info.content_hash != entry.trace_hash:
        return verdict(NOT_COMPARABLE, ["the trace has changed since the baseline was recorded"])
    run = attempt(task)
    if isinstance(run, str):
        return verdict(REGRESSED, [f"the run failed: {run.rstrip('.')}"])
    if run.requests != entry.counts.requests:
        return verdict(NOT_COMPARABLE, ["another number of requests is scored than was recorded"])
    faults = count_faults(entry.counts, Counts.of(run), limits)
    slowdown = _slowdown(entry, task, limits.max_slowdown, revision) if timed else None
    if slowdown and slowdown.exceeds(limits.max_slowdown):
        faults.append(f"it takes {slowdown.median:.2f} times as long")
    remarks = []
    if timed and revision and not revision.timers(task):
        remarks.append(f"not timed against {revision.name}, which lacks the policy's source")
    return verdict(REGRESSED if faults else PASSED, faults + remarks, Counts.of(run), slowdown)


def _slowdown(entry: Entry, task: Task, limit: float, revision: Revision | None) -> Ratio | None:
    timers, before = revision.timers(task) if revision else None, _UNCHANGED
    if entry.speed and not timers:
        timers = replay_timer(task.job()), timer(calibration.load(entry.speed.load))
        before = entry.speed.ratio
    if not timers:
        return None
    # Only a clear pass ends the timing early: a failure is confirmed at full length.
    return compare(*timers, lambda ratio: ratio.over(before).high < limit).over(before)


def _speed(task: Task) -> Speed:
    job = task.job()
    is_compiled = "_methods_" in vars(job.policy.cls) and not task.learns
    timers = (
        replay_timer(job),
        timer(calibration.load("compiled" if is_compiled else "interpreted")),
    )
    ratio = compare(*timers, lambda ratio: ratio.high < _NARROW * ratio.low)
    rounded = {end: float(f"{value:.4g}") for end, value in ratio._asdict().items()}
    return Speed(load="compiled" if is_compiled else "interpreted", **rounded)


def _first_seeds(tasks: Sequence[Task]) -> set[str]:
    """Speed hardly depends on the seed, so one run of each kind is timed."""
    kinds = {(t.info.name, t.policy_spec, _setting(t)): t.run_id for t in reversed(tasks)}
    return set(kinds.values())


def _setting(task: Task) -> str:
    setting = task.setting
    flags = setting.rules.overrides()
    if setting.rules.object_size:
        flags["object_size"] = format_bytes(setting.rules.object_size, 15)
    changes = (f", {k.replace('_', ' ')} {str(v).removesuffix('.0')}" for k, v in flags.items())
    rules = setting.rules.preset + "".join(changes).replace("True", "on").replace("False", "off")
    return f"capacity {setting.capacity_spec}, warm-up {setting.warmup_spec}, {rules}"


def _describe(task: Task) -> str:
    return f"{task.label} on {task.info.name} ({_setting(task)}, seed {task.seed})"
