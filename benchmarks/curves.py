"""How close sampled curves are to full replays, and how much faster they are to compute.

python benchmarks/curves.py accuracy TRACE...    # 20 capacities; lru, s3fifo, arc and lhd
python benchmarks/curves.py speed                # 100M requests; --requests 5M for a short run

Times are wall seconds, with the trace already stored and the loops compiled. Full replays are
spread over all the cores.
"""

import argparse
import time

import numpy as np

import harness
from harness.core.units import parse_count
from harness.results.capacity import Curve

POLICIES = ("lru", "s3fifo", "arc", "lhd")
WORKLOADS = {
    "zipf": "zipf:requests={requests},objects={tenth},alpha=0.9,rate=1000,seed=0",
    "cdn": "cdn:requests={requests},seed=0",
}
COLUMNS = "sampled points | mean | mean of sampled | worst | in error | full s | sampled s | ratio"


def timed_curve(trace: harness.Trace, policy: str, rules: str, exact: bool) -> tuple[Curve, float]:
    started = time.perf_counter()
    [curve] = harness.curve(trace, policy, exact=exact, rules=rules, on_note=lambda _: None)
    return curve, time.perf_counter() - started


def compare(trace: harness.Trace, policy: str, rules: str) -> str:
    """Return a row of `COLUMNS`. A distance is the larger of the hit rate's and the byte hit
    rate's, in percentage points."""
    harness.replay(trace, policy, "1%", rules=rules, store=False, on_note=lambda _: None)
    timed_curve(trace, policy, rules, exact=False)
    sampled, sampled_s = timed_curve(trace, policy, rules, exact=False)
    exact, exact_s = timed_curve(trace, policy, rules, exact=True)
    ours, full = (
        np.array([(point.hit_rate, point.byte_hit_rate) for point in curve.points])
        for curve in (sampled, exact)
    )
    distances = 100 * abs(ours - full).max(axis=1)
    errors = 100 * np.array([point.error for point in sampled.points])
    which = np.array([point.sample_rate < 1 for point in sampled.points])
    return (
        f"{which.sum()} | {distances.mean():.2f} | {distances.sum() / max(which.sum(), 1):.2f} | "
        f"{distances.max():.2f} | {(distances <= errors + 1e-9)[which].sum()} | "
        f"{exact_s:.1f} | {sampled_s:.1f} | {exact_s / sampled_s:.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=("accuracy", "speed"))
    parser.add_argument("traces", nargs="*", help=f"For speed, any of: {', '.join(WORKLOADS)}.")
    parser.add_argument("--policy", action="append")
    parser.add_argument("--requests", default="100M", type=parse_count)
    parser.add_argument("--rules", default="ideal")
    asked = parser.parse_args()
    specs, policies = asked.traces, asked.policy or POLICIES
    if asked.mode == "speed":
        sizes = {"requests": asked.requests, "tenth": asked.requests // 10}
        specs = [WORKLOADS[name].format(**sizes) for name in asked.traces or ["zipf"]]
        policies = asked.policy or ["s3fifo"]
    print(f"trace | policy | {COLUMNS}")
    for spec in specs:
        trace = harness.open_trace(spec)
        for policy in policies:
            print(f"{spec} | {policy} | {compare(trace, policy, asked.rules)}", flush=True)


if __name__ == "__main__":
    main()
