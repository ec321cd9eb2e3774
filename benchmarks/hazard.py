"""The tables of docs/hazard.md: `python benchmarks/hazard.py league|ablation|curve`."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import harness
from harness import Run
from harness.reports.markdown import table
from harness.results.statistics import mean_interval, paired_difference

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
HELD_BACK = ("web12", "movietweetings")
TUNING = ["movielens"] + [
    f"{DATA}/{name}"
    for name in (
        *("web07.trc.bin.gz", "cloudPhysicsIO.txt.zst", "nasa-http-19950801.csv.gz"),
        *("delayed-hits-trace.csv", "orm-busy.trc.bin.bz2:first=600000"),
    )
]
PLAIN: dict[str, Any] = {"rules": "ideal", "unit_sizes": True, "warmup": 0, "store": False}


def gap(hits: float, by_label: dict[str, int]) -> float:
    return (hits - by_label["lru"]) / (by_label["belady"] - by_label["lru"])


def league() -> None:
    cells: dict[tuple[str, int], list[Run]] = defaultdict(list)
    for run in harness.run_experiment(ROOT / "reports/league/league.toml").runs:
        if run.rules.unit_sizes and not run.synthetic:
            cells[Path(run.trace).name.partition(".")[0], run.capacity].append(run)
    rows, groups = [], defaultdict(list)
    for (trace, capacity), runs in cells.items():
        hits = {run.label: run.hits for run in runs}
        others = [run.label for run in runs if run.role == "online" and run.policy != "hazard"]
        rival = max(others, key=hits.__getitem__)
        ours, best, s3fifo = (gap(hits[label], hits) for label in ("hazard", rival, "s3fifo"))
        lead = hits["hazard"] / hits[rival] - 1
        rows.append([trace, rival, f"{capacity:,}", f"{ours:.0%}", f"{best:.0%}", f"{lead:+.2%}"])
        for group in ("all", "held back" if trace.startswith(HELD_BACK) else "tuning"):
            groups[group].append((ours, best, s3fifo, lead > 0, hits["hazard"] / hits["lru"] - 1))
    print(table(["Trace", "Best other", "Capacity", "Gap: hazard", "Gap: other", "Hits"], rows, 2))
    rows = []
    for group, found in groups.items():
        *gaps, wins, over_lru = zip(*found, strict=True)
        means = [f"{fmean(each):.1%}" for each in gaps]
        rows.append([group, *means, f"{sum(wins)} of {len(wins)}", f"{min(over_lru):+.1%}"])
    print(table(["Traces", "hazard", "Best other", "s3fifo", "Cells won", "Least over lru"], rows))


def mean_gaps(policies: Sequence[str], seeds: int) -> dict[str, dict[int, float]]:
    """For each policy and seed, the share of the gap closed over the tuning traces."""
    gaps: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for trace in TUNING:
        for capacity in ("1%", "10%"):
            ends = {
                r.label: r.hits for r in harness.replay(trace, ["lru", "belady"], capacity, **PLAIN)
            }
            for run in harness.replay(trace, policies, capacity, seeds=seeds, **PLAIN):
                gaps[run.label][run.seed].append(gap(run.hits, ends))
    return {label: {s: fmean(g) for s, g in by_seed.items()} for label, by_seed in gaps.items()}


def loss(whole: dict[int, float], without: dict[int, float], scale: float) -> str:
    difference = paired_difference(without, whole)
    return f"{difference.mean * scale:+.2f} ± {difference.half_width * scale:.2f}"


def ablation() -> None:
    parts = ("gaps", "counts", "lifelong", "cohort", "echo", "tide", "declining")
    gaps = mean_gaps(["hazard", *(f"hazard:without={part}" for part in parts)], 8)
    rows = [
        [part, "gap closed, points", loss(gaps["hazard"], gaps[f"hazard:without={part}"], 100)]
        for part in parts
    ]
    video, waits = "tencent:requests=300000,seed=0", {"fetch_latency": 100}
    for part, trace, objective, metric, rules in (
        ("counts", "movielens", "hits", "hits", {"capacity": "1%", **PLAIN}),
        ("lowest", "movielens", "hits", "hits", {"capacity": "10%", "rules": "ideal", "warmup": 0}),
        ("tide", f"{DATA}/nasa-http-19950801.csv.gz", "hits", "hits", {"capacity": "10%", **PLAIN}),
        ("followers", f"{DATA}/delayed-hits-trace.csv", "wait", "total_wait_s", waits),
        ("streams", video, "hits", "interrupted", {}),
        ("idleness", video, "hits", "hits", {}),
    ):
        whole, without = (
            {r.seed: getattr(r, metric) for r in harness.replay(trace, spec, seeds=32, **rules)}
            for spec in (f"hazard:objective={objective},without={off}" for off in ("", part))
        )
        measure = f"{metric} on {Path(trace).name.partition('.')[0].partition(':')[0]}"
        is_share = metric != "interrupted"
        scale = 100 / fmean(whole.values()) if is_share else 1
        rows.append([part, measure + ", %" * is_share, loss(whole, without, scale)])
    print(table(["Without", "Measure", "Change"], rows, 2))


def rate(runs: Iterable[Run]) -> str:
    return f"{max(run.requests / run.replay_s for run in runs) / 1e6:.2f}"


def curve(seeds: int = 3) -> None:
    settings = ["train_every=5,units=64", "train_every=10,units=32", "", "train_every=60,units=16"]
    settings.append("train_every=500,units=8")
    large = "zipf:objects=1000000,requests=3000000,alpha=0.9,seed=0"
    rows = []
    for label, gaps in mean_gaps([f"hazard:{each}" for each in settings], seeds).items():
        closed = mean_interval(list(gaps.values()))
        rates = [
            rate(harness.replay(t, label, "1%", seeds=seeds, **PLAIN)) for t in ("movielens", large)
        ]
        rows.append([label, f"{closed.mean:.1%} ± {closed.half_width:.1%}", *rates])
    print(table(["Policy", "Gap closed", "M requests/s: movielens", "zipf, 1M objects"], rows))


if __name__ == "__main__":
    {"league": league, "ablation": ablation, "curve": curve}[sys.argv[1]]()
