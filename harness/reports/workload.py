"""Renders a workload's analysis: tables for the terminal, and a markdown report with plots."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from harness.core.rules import Capacity
from harness.core.units import format_bytes

if TYPE_CHECKING:
    from harness.traces import Workload

_TIME_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1))


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left: int
    """How many of the first columns are text."""


def _time_unit(seconds: float) -> tuple[str, float]:
    return next((unit for unit in _TIME_UNITS if seconds >= 2 * unit[1]), _TIME_UNITS[-1])


def format_duration(seconds: float) -> str:
    name, length_s = _time_unit(seconds)
    return f"{seconds / length_s:.3g} {name}"


def describe_counts(trace: Mapping[str, Any]) -> str:
    """From `requests`, `objects`, `bytes`, `duration_s` and `synthetic`."""
    volume = f" ({format_bytes(trace['bytes'])})" if trace["bytes"] > trace["requests"] else ""
    requests = f"{trace['requests']:,}{' synthetic' * trace['synthetic']} requests{volume}"
    return (
        f"{requests} for {trace['objects']:,} objects over {format_duration(trace['duration_s'])}"
    )


def headline(workload: "Workload") -> str:
    return f"{workload.trace}: {describe_counts(vars(workload))}"


def tables(workload: "Workload") -> list[Table]:
    return [Table(["Measure", "Value"], _measures(workload), 2), _miss_ratios(workload)]


def _measures(workload: "Workload") -> list[list[str]]:
    alpha = workload.zipf_alpha
    rows = [
        ["Objects requested once", f"{workload.one_hit_share:.1%}"],
        ["Requests for the top 1% of objects", f"{workload.top_1_percent_share:.1%}"],
        ["Fitted Zipf skew", "none (one object)" if alpha is None else f"{alpha:.2f}"],
    ]
    if sizes := workload.size_bytes:
        spread = ", ".join(f"{key} {format_bytes(size)}" for key, size in sizes.items())
        rows += [["Distinct bytes", format_bytes(workload.distinct_bytes)], ["Object size", spread]]
    if workload.rate:
        mean = workload.requests / workload.duration_s
        peak = max(period["requests_per_s"] for period in workload.rate)
        rows.append(["Requests a second", f"mean {mean:,.4g}, peak {peak:,.4g}"])
    if reuse := workload.reuse_distance:
        spread = ", ".join(f"{key} {reuse[key]:,}" for key in ("p50", "p90", "p99", "max"))
        rows.append(["Reuse distance in objects", spread])
    return rows


def _miss_ratios(workload: "Workload") -> Table:
    """The capacities asked for, and of the curve its powers of ten and its ends."""
    curve = workload.miss_ratio_curve
    ends = {point["capacity_unit"]: point for point in curve}.values()
    shown = [p for p in curve if str(p["capacity"]).rstrip("0") == "1" or p in ends]
    points = {
        (p["capacity_unit"] == "bytes", p["capacity"]): p for p in shown + workload.capacities
    }
    ratios = {"miss_ratio": "LRU miss ratio"}
    if workload.size_bytes:
        ratios["byte_miss_ratio"] = "Byte miss ratio"
    if any(point["backhaul_load"] is not None for point in workload.capacities):
        ratios["backhaul_load"] = "Backhaul load"
    rows = [
        [
            str(Capacity(point["capacity"], point["capacity_unit"])),
            *(f"{point[key]:.1%}" if key in point else "" for key in ratios),
        ]
        for _, point in sorted(points.items())
    ]
    return Table(["Capacity", *ratios.values()], rows, 1)
