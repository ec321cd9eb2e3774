"""`harness replay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from harness.cli import replay_options as flag
from harness.cli.console import JsonFlag, print_json, progress_bars


def replay(
    trace: Annotated[
        str, typer.Option(help="A file, a stored name, or movielens, zipf or tencent[:k=v,...].")
    ],
    policy: flag.Policies = None,
    capacity: flag.Capacities = None,
    warmup: flag.Warmup = None,
    seed: flag.Seed = None,
    seeds: flag.Seeds = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.md", help="Also write the comparison here.")
    ] = None,
    as_json: JsonFlag = False,
    rules: flag.Preset = None,
    misses: flag.Misses = None,
    fetch_latency: flag.FetchLatency = None,
    backhaul: flag.Backhaul = None,
    link: flag.Link = None,
    max_downloads: flag.MaxDownloads = None,
    serve_rate: flag.ServeRate = None,
    delayed_hits: flag.DelayedHits = None,
    time_scale: flag.TimeScale = None,
    unit_sizes: flag.UnitSizes = None,
    object_size: flag.ObjectSize = None,
) -> None:
    """Replay a trace through policies, print a table and store the runs."""
    given = dict(locals())
    from harness.core.rules import RULE_KEYS
    from harness.experiments import replay as experiment

    settings: dict[str, Any] = {
        key: given[key] for key in (*RULE_KEYS, "capacity", "warmup", "seed", "seeds", "rules")
    }
    with progress_bars():
        runs = experiment.replay(trace, policy or ["lru"], **settings)
    if as_json:
        print_json({"runs": [run.to_dict() for run in runs]})
    else:
        for run in runs:
            print(run.label, run.capacity, run.seed, run.hits, run.hit_rate, run.replay_s)


def register(app: typer.Typer) -> None:
    app.command()(replay)
