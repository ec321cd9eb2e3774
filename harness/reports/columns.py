"""The columns of a comparison's table: their titles, when they mean something, and their text."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from harness.core.units import format_nanoseconds
from harness.results.comparison import Comparison
from harness.results.run import Run
from harness.results.statistics import Estimate

NOTHING = "–"
FINEST_NS = 10
"""Clocks tick too coarsely to tell shorter times apart."""
Scale = tuple[float, int, str]
"""How a number is shown: what to multiply it by, the decimals, and the unit."""


def _percent(_: float) -> Scale:
    return 100, 2, "%"


def _count(value: float) -> Scale:
    return 1, int(value < 100 and value != int(value)), ""


def _seconds(value: float) -> Scale:
    units = ((1, " s"), (1e3, " ms"), (1e6, " µs"))
    factor, unit = next(((f, u) for f, u in units if value * f >= 1 or not value), units[-1])
    return factor, max(0, 2 - math.floor(math.log10(value * factor))) if value else 0, unit


def _has_sizes(run: Run) -> bool:
    return run.byte_hit_rate is not None and not math.isclose(run.byte_hit_rate, run.hit_rate)


def _waits(run: Run) -> bool:
    return run.rules.downloads_take_time


@dataclass(frozen=True)
class Column:
    field: str
    title: str
    scale: Callable[[float], Scale]
    means_something: Callable[[Run], object] = lambda _: True

    def applies(self, runs: Sequence[Run]) -> bool:
        return any(map(self.means_something, runs))

    def text(self, estimate: Estimate | None, *, interval: bool = True) -> str:
        """`7.31% ±0.12`. An interval of no width is left out."""
        if estimate is None:
            return NOTHING
        factor, decimals, unit = self.scale(estimate.mean)
        spread = _spread(estimate, factor, decimals) if interval else ""
        return f"{estimate.mean * factor:,.{decimals}f}{unit}{spread}"

    def change(self, difference: Estimate | None) -> str:
        """`+1.20 pt ±0.12`: a difference of rates is in percentage points."""
        if difference is None:
            return NOTHING
        factor, decimals, unit = self.scale(abs(difference.mean))
        mean = difference.mean * factor
        number = f"{mean:+,.{decimals}f}" if mean else f"{0:.{decimals}f}"
        return f"{number}{unit.replace('%', ' pt')}{_spread(difference, factor, decimals)}"

    def cell(self, comparison: Comparison, policy: str, *, interval: bool = True) -> str:
        estimate = comparison.estimate(policy, self.field)
        if self.field == "decision_ns_p50":
            timed = was_timed(comparison, policy)
            return format_latency(estimate.mean) if estimate and timed else NOTHING
        if estimate and self.field == "train_s" and not estimate.mean:
            return NOTHING
        return self.text(estimate, interval=interval)


def _spread(estimate: Estimate, factor: float, decimals: int) -> str:
    return f" ±{estimate.half_width * factor:,.{decimals}f}" if estimate.half_width else ""


COLUMNS = {
    column.field: column
    for column in (
        Column("hits", "Hits", _count),
        Column("hit_rate", "Hit rate", _percent),
        Column("byte_hit_rate", "Byte hit rate", _percent, _has_sizes),
        Column("delayed_hits", "Delayed", _count, lambda r: _waits(r) and r.rules.delayed_hits),
        Column("interrupted", "Interrupted", _count, lambda run: run.rules.serve_rate),
        Column("mean_wait_s", "Mean wait", _seconds, _waits),
        Column("p99_wait_s", "p99 wait", _seconds, _waits),
        Column("utility", "Utility", _count),
        Column("decision_ns_p50", "Decision", _count),
        Column("train_s", "Training", _seconds, lambda run: run.train_s),
    )
}


def was_timed(comparison: Comparison, policy: str) -> bool:
    """A policy that never had to decide has no latency, which is not a latency of zero."""
    return any(comparison.values(policy, "decision_ns_p99").values())


def format_latency(ns: float) -> str:
    return f"<{FINEST_NS} ns" if ns < FINEST_NS - 0.5 else format_nanoseconds(ns)


def format_gap(share: float | None) -> str:
    return NOTHING if share is None else f"{round(100 * share)}%"


def describe_clock(runs: Sequence[Run]) -> str:
    floors = sorted(run.clock_floor_ns for run in runs if run.clock_floor_ns)
    floor = f" of {format_nanoseconds(floors[len(floors) // 2])}" if floors else ""
    return f"Decision: median wall time, less the clock's floor{floor}."
