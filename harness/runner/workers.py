"""Runs tasks on this machine's cores."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from harness.core.errors import PolicyError
from harness.jit.decorators import awaits_compiling
from harness.policies.registry import choose
from harness.results.run import Run
from harness.results.store import save_run
from harness.runner.tasks import Task, attempt

Finished = Generator[tuple[Task, Run | str], None, None]
"""Yields each task as it ends, with its run, which is stored by then, or with why it failed."""

DIED = "Its process died: it crashed, ran out of memory or was killed."
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_COLLECT_EVERY_S = 10.0
_collected_s = time.monotonic()


class Mode(NamedTuple):
    store: bool = True
    strict: bool = False
    """Whether a failure is raised, rather than returned among the results."""


def run_here(tasks: Sequence[Task], mode: Mode) -> Finished:
    for task in tasks:
        yield task, _attempt_and_store(task, mode, in_caller=True)


def run_in_processes(tasks: Sequence[Task], processes: int, mode: Mode) -> Finished:
    """A pool fails as a whole when one of its processes dies, so each process is a pool of its
    own: a crash then costs one run, and it is known which."""
    waiting = list(reversed(tasks))
    idle = [_new_pool() for _ in range(min(processes, len(tasks)))]
    busy: dict[Future[Run | str], tuple[Any, Task]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                future = idle[-1].submit(_attempt_and_store, waiting[-1], mode)
                busy[future] = idle.pop(), waiting.pop()
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, task = busy.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                if died:
                    pool.shutdown()
                idle.append(_new_pool() if died else pool)
                if died and mode.strict:
                    raise PolicyError(f"{task.label}: {DIED}")
                yield task, DIED if died else future.result()
    finally:
        for pool in [*idle, *(pool for pool, _ in busy.values())]:
            pool.shutdown(kill_workers=True)


@contextmanager
def compiling_ahead(tasks: Sequence[Task]) -> Iterator[None]:
    """While the first of `tasks` runs here, let a second core compile the code of the others.

    The helper only fills the cache on disk, so no result depends on how far it gets.
    """
    later = [task for task in tasks[1:] if task.is_ours and task.travels and not task.learns]
    each = {task.policy_spec: task for task in later}
    cold = [task for spec, task in each.items() if awaits_compiling(choose(spec).cls, "victim")]
    with ExitStack() as helper:
        # Some systems allow no further process, and nor does a daemon. Nothing is lost by that.
        with suppress(OSError, NotImplementedError):
            if cold and cores() > 1 and not multiprocessing.current_process().daemon:
                helper.callback((pool := _new_pool()).shutdown, kill_workers=True)
                for task in cold:
                    pool.submit(_rehearse, replace(task, held=None))
        yield


def cores() -> int:
    import joblib

    return int(joblib.cpu_count())


def _rehearse(task: Task) -> None:
    task.job().start().rehearse()


def _attempt_and_store(task: Task, mode: Mode, in_caller: bool = False) -> Run | str:
    _collect_garbage()
    result = attempt(task, mode.strict, in_caller=in_caller)
    if mode.store and isinstance(result, Run):
        save_run(result)
    return result


def _collect_garbage() -> None:
    """A finished replay is a cycle of a few objects with large arrays and temporary files. Python
    counts only the objects, and so would let gigabytes pile up."""
    global _collected_s
    if time.monotonic() - _collected_s > _COLLECT_EVERY_S:
        gc.collect()
        _collected_s = time.monotonic()


def _new_pool() -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    # loky replaces a worker whose memory has grown, as after importing torch. Nothing is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
    return ProcessPoolExecutor(1, initializer=_start_worker, initargs=[os.getpid()], env=ONE_THREAD)


def _start_worker(parent: int) -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What a user's policy prints must not end up inside a JSON document.
    os.dup2(2, 1)
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()


def _end_with(parent: int) -> None:
    """A worker would otherwise outlive a parent that is killed."""
    if sys.platform == "win32":  # A process there keeps its parent's id after the parent has gone.
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)
