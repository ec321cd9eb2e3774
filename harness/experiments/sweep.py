"""Runs many jobs: checked first, in parallel, and never twice."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from harness.core import progress
from harness.core.errors import InputError
from harness.experiments.tasks import JobSpec, Task, plan
from harness.experiments.workers import Finished, run_here, run_in_processes
from harness.results.run import Run
from harness.results.store import id_of, load_runs, save_run

__all__ = ["Failure", "JobSpec", "Sweep", "run_jobs"]

MAX_PROCESSES = 1024
_TELL_EVERY_S = 10

Tell = Callable[[str], None]


class Failure(NamedTuple):
    spec: JobSpec
    message: str


@dataclass(frozen=True)
class Sweep:
    results: list[Run | Failure]
    """One for each job, in the order given."""
    reused: int
    """How many of `runs` were already in the store."""

    @property
    def runs(self) -> list[Run]:
        """Each once, even if it was asked for twice."""
        return list({id_of(run): run for run in self.results if isinstance(run, Run)}.values())

    @property
    def failures(self) -> list[Failure]:
        return [result for result in self.results if isinstance(result, Failure)]


def run_jobs(
    specs: Iterable[JobSpec],
    jobs: int | None = None,
    scheduler: str | None = None,
    *,
    reuse: bool = True,
    tell: Tell = lambda _: None,
    on_plan: Callable[[Sequence[Task]], None] = lambda _: None,
) -> Sweep:
    """Run `specs` in `jobs` processes (default: one a core), or on a Dask `scheduler`.

    Bad input raises `InputError` before anything runs; a run that fails later becomes a `Failure`.
    Each run is stored as it finishes, and is taken from the store next time unless `reuse` is
    false. `tell` is given lines of progress, and `on_plan` the tasks before the first one starts.
    """
    specs = list(specs)
    _check_workers(jobs, scheduler)
    tasks, notes = plan(specs)
    for note in notes:
        tell(note)
    on_plan(tasks)
    stored = load_runs({t.key for t in tasks if reuse and t.may_be_reused}, skip_damaged=True)
    found: dict[str, Run | str] = {run.key: run for run in stored}
    reused = len({task.run_id for task in tasks if task.key in found})
    # The longest go first, so that no core is left with a long one at the end.
    due = list({task.key: task for task in reversed(tasks) if task.key not in found}.values())[::-1]
    due.sort(key=lambda task: (not task.learns, -task.info.requests))
    if due:
        found |= _collect(_start(due, jobs, scheduler, tell), len(due), tell)
    results: list[Run | Failure] = []
    kept = {id_of(run) for run in [*stored, *found.values()] if isinstance(run, Run)}
    for spec, task in zip(specs, tasks, strict=True):
        result = found[task.key]
        if isinstance(result, str):
            results.append(Failure(spec, result))
            continue
        results.append(run := task.renamed(result))
        if id_of(run) not in kept:
            save_run(run)
    return Sweep(results, reused)


def _check_workers(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs is for this machine and --scheduler for a cluster; give one.")
    if jobs is not None and not 1 <= jobs <= MAX_PROCESSES:
        raise InputError(f"--jobs is {jobs}; expected 1 to {MAX_PROCESSES:,}.")


def _start(tasks: Sequence[Task], jobs: int | None, scheduler: str | None, tell: Tell) -> Finished:
    if scheduler is not None:
        from harness.experiments.cluster import run_on_cluster

        return run_on_cluster(tasks, scheduler, tell)
    import joblib

    processes = min(jobs or joblib.cpu_count(), len(tasks))
    # A user's policy may take its process down, so it never gets this one.
    if processes == 1 and all(task.is_ours for task in tasks):
        return run_here(tasks)
    return run_in_processes(tasks, processes)


def _collect(finished: Finished, total: int, tell: Tell) -> dict[str, Run | str]:
    results, told_at = {}, time.monotonic()
    tell(f"{total:,} to run.")
    with closing(finished), progress.task(f"{total:,} runs", total) as advance:
        for done, (task, result) in enumerate(finished, start=1):
            results[task.key] = result
            advance(1)
            if time.monotonic() - told_at > _TELL_EVERY_S:
                told_at = time.monotonic()
                tell(f"{done:,} of {total:,} runs ended.")
    return results
