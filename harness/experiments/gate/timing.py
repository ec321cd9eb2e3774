"""Times one piece of work against another, in turns, on a machine that may be busy."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from harness.core.trace import Catalogue, Chunk, Trace
from harness.experiments.job import Job
from harness.results.checks import Ratio
from harness.results.statistics import median_interval

Timer = Callable[[], float]
"""Does its work, and returns the seconds that one round of it took."""

_LEAST_SAMPLE_S = 0.02
_BATCH_S = 1.5
_LEAST_ROUNDS = 6
_MOST_BATCHES = 4
_MOST_REQUESTS_HELD = 20_000_000


def compare(ours: Timer, theirs: Timer, is_settled: Callable[[Ratio], bool]) -> Ratio:
    """`ours` over `theirs`, in batches of rounds until the answer `is_settled`.

    Each of our turns is set against the mean of theirs just before and after it, so a machine
    whose speed drifts moves both alike.
    """
    ratios: list[float] = []
    before = theirs()
    for _ in range(_MOST_BATCHES):
        rounds, ends_at = len(ratios) + _LEAST_ROUNDS, time.monotonic() + _BATCH_S
        while len(ratios) < rounds or time.monotonic() < ends_at:
            seconds, after = ours(), theirs()
            ratios.append(2 * seconds / (before + after))
            before = after
        if is_settled(ratio := Ratio(*median_interval(ratios))):
            break
    return ratio


def timer(work: Callable[[], object]) -> Timer:
    """Runs `work` to warm it up. Work that is over too soon to time is then repeated."""
    work()
    repeats = math.ceil(_LEAST_SAMPLE_S / max(_seconds(work, 1), 1e-4))
    return lambda: _seconds(work, repeats) / repeats


def replay_timer(job: Job) -> Timer:
    """Reading the trace is left out, so that a slower policy shows undiluted."""
    if job.trace.info.requests <= _MOST_REQUESTS_HELD:
        job = replace(job, trace=_Held(job.trace))
    return timer(job.simulate)


def _seconds(work: Callable[[], object], repeats: int) -> float:
    """CPU time, which other processes do not inflate. Work that sleeps or waits for a device is
    charged for that too, where the system tells it from waiting for a core."""
    # Windows counts CPU time in steps of 16 ms.
    cpu_clock = time.perf_counter if sys.platform == "win32" else time.process_time
    (blocks, unqueued), cpu = _waiting(), cpu_clock()
    for _ in range(repeats):
        work()
    cpu, (blocks_after, unqueued_after) = cpu_clock() - cpu, _waiting()
    return max(cpu, unqueued_after - unqueued if blocks_after > blocks else 0, 1e-9)


def _waiting() -> tuple[int, float]:
    """How often this thread has blocked, and a wall clock less its time in the run queue."""
    if sys.platform != "linux":
        return 0, 0.0
    import resource

    try:
        queued_ns = int(Path("/proc/thread-self/schedstat").read_text().split()[1])
    except OSError:
        return 0, 0.0
    return resource.getrusage(
        resource.RUSAGE_THREAD
    ).ru_nvcsw, time.perf_counter() - queued_ns / 1e9


class _Held(Trace):
    """A trace read into memory."""

    def __init__(self, trace: Trace) -> None:
        self.info, self._catalogue = trace.info, trace.catalogue()
        self._chunks = list(trace.chunks())

    def catalogue(self) -> Catalogue:
        return self._catalogue

    def chunks(self, *, times: bool = True) -> Iterator[Chunk]:
        return (chunk if times else chunk._replace(time=None) for chunk in self._chunks)
