"""Feeds a trace to the compiled loop in steps, which keeps memory flat and Ctrl-C working."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from harness.core.threads import read_ahead
from harness.core.trace import LONG_REQUESTS, Chunk, Trace
from harness.engine import observers
from harness.engine.contention import Contention
from harness.engine.load import OriginLoad
from harness.engine.node import Node
from harness.engine.policy import HOOKS, Policy
from harness.engine.proxy import Proxy
from harness.engine.traffic import Traffic
from harness.engine.wiring import ignores_time
from harness.jit.specialise import specialise

_NO_FLOATS, _NO_INTS = np.zeros(0), np.zeros(0, np.int32)


class Batch(NamedTuple):
    """Consecutive logged requests, as one chunk of the trace holds them."""

    requests: int
    times: Callable[[], np.ndarray]
    """When each request comes, on the replay's clock."""
    arguments: Callable[[int, int], tuple[np.ndarray, ...]]
    """The loop's arguments for the requests from one index up to another."""


class Clock(Protocol):
    """What a loop moves on: one node, or a network's nodes together."""

    @property
    def first_scored(self) -> int: ...
    @property
    def now(self) -> float: ...
    @property
    def window(self) -> int: ...
    @window.setter
    def window(self, window: int) -> None: ...
    def end_warmup(self) -> None: ...


class Feeder:
    """A position in the trace. A step ends with a window or a batch, or where the caller asks."""

    def __init__(
        self,
        loop: Callable[..., None],
        batches: Iterator[Batch],
        ends: np.ndarray,
        clock: Clock,
        nodes: Sequence[Node],
    ) -> None:
        self._loop, self._batches, self._ends = loop, batches, ends
        self._clock, self._nodes = clock, nodes
        self._batch: Batch | None = None
        self._batch_start = self.served = 0
        self.window_times: list[float] = []
        """The time of each window's last request, if the origin's load is metered."""
        self._idle_load = nodes[0].load if nodes[0].meters_load else None
        self._longest_step = observers.BATCH_REQUESTS if nodes[0].keeps_journal else int(ends[-1])
        self._contention = Contention(nodes)
        if clock.first_scored == 0:
            clock.end_warmup()

    @classmethod
    def of_one(
        cls,
        policy: Policy,
        trace: Trace,
        proxy: Proxy | None,
        ends: np.ndarray,
        may_pause: bool,
        reads_ahead: bool,
        is_long: bool,
    ) -> "Feeder":
        """Unless the replay `may_pause`, a long trace's times are read only if the rules or the
        policy need them. Without them the origin's peak is unknown. With `is_long`, any trace
        counts as long."""
        node, rules, info = policy.cache._node, policy.cache.rules, trace.info
        has_events = node.hits_stream or node.contents.has_lifetimes or node.slot_s > 0
        has_clock, is_long = "time" in info.columns, is_long or info.requests >= LONG_REQUESTS
        needs_clock = proxy or has_events or not node.instant
        node.has_times = bool(needs_clock) or not ignores_time(type(policy))
        if has_clock and (node.has_times or rules.peak_window or not is_long):
            node.meter_load(OriginLoad(rules.peak_window_s))
        node.has_viewers = "viewer" in info.columns
        node.compile_parts()
        batches: Iterator[Batch]
        if isinstance(trace, Traffic):
            batches = (of_exchanges(rows, rules.time_scale) for rows in trace.exchanges())
        else:
            chunks = trace.chunks(times=node.has_times or node.meters_load or may_pause)
            batches = (_requests(chunk, rules.time_scale) for chunk in chunks)
        entrance: Node | Proxy = proxy or node
        loop: Callable[..., None] = entrance.replay
        # A learner's own hooks are so slow that a faster loop would gain nothing.
        if is_long and not policy.learns:
            calls_python = any(not vars(node)[hook].code for hook in HOOKS if hook in vars(node))
            loop = specialise(type(entrance).replay, entrance, keeps_gil=calls_python)
            batches = read_ahead(batches) if reads_ahead and not calls_python else batches
        node.now = 0.0 if node.has_times else math.nan
        return cls(loop, batches, ends, node, [node])

    def steps(self, until_s: float, last: int) -> Iterator[int]:
        """Serve the requests before `until_s`, up to number `last`, yielding each step's count."""
        clock, ends = self._clock, self._ends
        self._contention.restart()
        while batch := self._current_batch():
            start = self._batch_start
            if self._idle_load and clock.window >= clock.first_scored:
                self._idle_load.begin(batch.times()[self.served - start])
                self._idle_load = None
            due = batch.requests if until_s == math.inf else batch.times().searchsorted(until_s)
            stop = int(min(start + due, ends[clock.window], last, self.served + self._longest_step))
            if stop <= self.served:
                break
            self._loop(*batch.arguments(self.served - start, stop - start))
            self._contention.correct()
            count, self.served = stop - self.served, stop
            if stop == ends[clock.window]:
                if self._nodes[0].meters_load:
                    self.window_times.append(float(batch.times()[stop - 1 - start]))
                if stop < ends[-1]:
                    self._next_window()
            yield count
        self._contention.correct(at_once=True)

    def _current_batch(self) -> Batch | None:
        """The batch that holds the next request, or None at the end of the trace."""
        while self._batch is None or self.served == self._batch_start + self._batch.requests:
            self._batch, self._batch_start = None, self.served  # Frees it before the next is read.
            if (batch := next(self._batches, None)) is None:
                break
            self._batch = batch
        return self._batch

    def _next_window(self) -> None:
        clock = self._clock
        clock.window += 1
        if clock.window == clock.first_scored:
            clock.end_warmup()
            self._contention.correct(at_once=True)
            for stopwatch in (each for node in self._nodes for each in node.stopwatches()):
                stopwatch.reset()
            self._contention.restart()


def of_exchanges(rows: np.ndarray, time_scale: float, *beside: np.ndarray) -> Batch:
    """The arrays `beside` have a row for each exchange, and are the loop's further arguments."""
    if time_scale != 1:
        rows["time"] /= time_scale
    firsts = np.flatnonzero(rows["first"])
    starts = np.append(firsts, len(rows))
    return Batch(
        len(firsts),
        cache(lambda: rows["time"][firsts]),
        lambda start, stop: tuple(each[starts[start] : starts[stop]] for each in (rows, *beside)),
    )


def _requests(chunk: Chunk, time_scale: float) -> Batch:
    times = _column(chunk.time, _NO_FLOATS)
    columns = (
        times if time_scale == 1 else times / time_scale,
        _column(chunk.object, _NO_INTS),
        _column(chunk.lifetime, _NO_FLOATS),
        _column(chunk.importance, _NO_FLOATS),
        _column(chunk.viewer, _NO_INTS),
    )
    return Batch(
        len(chunk.object),
        lambda: columns[0],
        lambda start, stop: tuple(column[start:stop] for column in columns),
    )


def _column(values: np.ndarray | None, lacking: np.ndarray) -> np.ndarray:
    """Numba would compile the loop anew for an array that is read-only or strided."""
    return lacking if values is None else np.require(values, lacking.dtype, ["C", "A", "W"])
