"""Runs the jobs of replays, sweeps and the gate. It checks them first, and runs each once."""

import re
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

from harness.core import progress
from harness.core.errors import InputError, not_utf8
from harness.results.run import Run, as_html
from harness.results.runs import Runs
from harness.results.store import id_of, load_runs, save_run
from harness.runner.tasks import JobSpec, Task, plan
from harness.runner.workers import Finished, Mode, cores, run_here, run_in_processes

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
    """The run or the failure of each job, in the order given."""
    reused: int
    """How many of `runs` were already in the store."""

    @property
    def runs(self) -> list[Run]:
        """The runs that succeeded. A run that was asked for twice appears once."""
        return Runs({id_of(run): run for run in self.results if isinstance(run, Run)}.values())

    @property
    def failures(self) -> list[Failure]:
        return [result for result in self.results if isinstance(result, Failure)]

    def __repr__(self) -> str:
        return f"<Sweep: {self.summary()}>"

    def _repr_html_(self) -> str:
        return f"{as_html(self.runs) or ''}\n<p>Runs: {self.summary()}.</p>"

    def summary(self) -> str:
        made = len(self.runs) - self.reused
        return f"{made:,} made, {self.reused:,} reused, {len(self.failures):,} failed"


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

    A run is reused only if all its inputs are known. They are not known for a policy that is passed
    as a class, or whose source may read files, the environment or modules from elsewhere, unless
    its class sets `self_contained = True`.
    """
    specs = list(specs)
    check_workers(jobs, scheduler)
    tasks, notes = plan(specs)
    for trace, note in notes:
        tell(f"{trace}: {note}")
    on_plan(tasks)
    results, reused = run_tasks(tasks, jobs, scheduler, reuse=reuse, tell=tell)
    pairs = zip(specs, results, strict=True)
    return Sweep([Failure(spec, r) if isinstance(r, str) else r for spec, r in pairs], reused)


class Ran(NamedTuple):
    results: list[Run | str]
    """The run of each task, or the reason why it failed."""
    reused: int


def run_tasks(
    tasks: Sequence[Task],
    jobs: int | None = None,
    scheduler: str | None = None,
    *,
    reuse: bool = False,
    store: bool = True,
    strict: bool = False,
    tell: Tell = lambda _: None,
) -> Ran:
    """Run planned tasks. With `strict`, the first failure is raised and one job needs no worker."""
    for doubt in dict.fromkeys(task.unknown_input for task in tasks if reuse):
        if doubt:
            tell(doubt)
    wanted = {task.key for task in tasks if reuse and task.may_be_reused}
    stored = load_runs(wanted, skip_damaged=True) if wanted else []
    found: dict[str, Run | str] = {run.key: run for run in stored}
    reused = len({task.run_id for task in tasks if task.key in found})
    firsts: dict[str, Task] = {}
    for task in tasks:
        firsts.setdefault(task.key, task)
    due = [task for key, task in firsts.items() if key not in found]
    if due:
        mode = Mode(store, strict)
        found |= _collect(_start(due, jobs, scheduler, mode, tell), len(due), tell)
    results: list[Run | str] = []
    kept = {id_of(run) for run in [*stored, *found.values()] if isinstance(run, Run)}
    for task in tasks:
        result = found[task.key]
        if isinstance(result, Run):
            result = task.renamed(result)
            if store and id_of(result) not in kept:
                save_run(result)
        results.append(result)
    return Ran(results, reused)


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs is for this machine and --scheduler for a cluster; give one.")
    if scheduler and re.search("[\udc80-\udcff]", scheduler):
        raise not_utf8(scheduler)
    if jobs is not None and not 1 <= jobs <= MAX_PROCESSES:
        raise InputError(f"--jobs is {jobs}; expected 1 to {MAX_PROCESSES:,}.")


def _start(
    tasks: Sequence[Task], jobs: int | None, scheduler: str | None, mode: Mode, tell: Tell
) -> Finished:
    sent = [replace(task, held=None) for task in tasks if task.travels]
    # The longest go first, so that no core is left with a long one at the end.
    sent.sort(key=lambda task: (not task.learns, -task.info.requests))
    if scheduler is not None and sent:
        from harness.runner.cluster import run_on_cluster

        yield from run_on_cluster(sent, scheduler, tell)
    elif _processes(jobs, sent) > 1 or not (mode.strict or all(task.is_ours for task in sent)):
        # A user's policy may crash its process, so a sweep always runs it in a worker.
        yield from run_in_processes(sent, _processes(jobs, sent), mode)
    else:
        sent = []
    yield from run_here([task for task in tasks if not (sent and task.travels)], mode)


def _processes(jobs: int | None, tasks: Sequence[Task]) -> int:
    if jobs is None and len(tasks) > 1:
        jobs = cores()
    return min(jobs or 1, len(tasks))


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
