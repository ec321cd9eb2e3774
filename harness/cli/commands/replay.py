"""`harness replay`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from harness.cli import replay_options as flag
from harness.cli.commands.report import BaselineFlag, ChangeFlag, MetricFlag, XFlag, write_reports
from harness.cli.console import JsonFlag, print_json, progress_bars, warn
from harness.cli.trace_options import TraceSpec, with_trace_options
from harness.core.errors import InputError


@with_trace_options
@flag.with_rule_options
def replay(
    trace: TraceSpec,
    policy: flag.Policies = None,
    capacity: flag.Capacities = None,
    warmup: flag.Warmup = None,
    seed: flag.Seed = None,
    seeds: flag.Seeds = None,
    metric: MetricFlag = None,
    baseline: BaselineFlag = None,
    x: XFlag = None,
    change_at: ChangeFlag = None,
    report: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE.md", help="Also write the comparison here. May repeat."),
    ] = None,
    alone: Annotated[
        bool, typer.Option("--alone", help="Show a lone policy without the usual baselines.")
    ] = False,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT",
            help="Break the result down by host, type, size, status, prefix or location.",
        ),
    ] = None,
    decisions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.parquet", help="Write each request's outcome and each eviction."
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Processes for a long trace; 1 gives clean timings."),
    ] = None,
    as_json: JsonFlag = False,
    *,
    rule_options: dict[str, Any],
    trace_options: dict[str, Any],
) -> None:
    """Replay a trace through policies, print a table and store the runs."""
    from harness.cli.run_table import print_runs, run_notes
    from harness.policies.registry import choose
    from harness.reports import check_report_path
    from harness.results.comparison import check_metric
    from harness.results.naming import without_label
    from harness.results.objectives import with_objective
    from harness.results.recovery import listed_changes
    from harness.runner import replay as experiment
    from harness.runner.site_logs import run_flags

    for path in report or ():
        check_report_path(path)
    stated, changes = run_flags(None, rule_options), listed_changes(change_at)
    metric = check_metric(metric or stated.get("metric", "hit_rate"))
    specs = [with_objective(each, metric) for each in policy or [stated.get("policy", "lru")]]
    baseline = baseline or stated.get("baseline")
    baseline = baseline and with_objective(baseline, metric)
    if as_json and not report and (x or changes):
        raise InputError("--json prints only the runs; add --report, or use `harness report`.")
    with redirect_stdout(sys.stderr):  # A user's policy may print.
        asked = [choose(spec) for spec in specs]
        labels = {choice.label for choice in asked}
        known = labels | {without_label(choice.spec) for choice in asked}
        is_lone = len(labels) == 1 and not (alone or decisions) and (report or not as_json)
        baselines = [name for name in experiment.DEFAULT_BASELINES if is_lone and name not in known]
        named = [baseline] if baseline and baseline not in known else []
        baselines = [name for name in baselines if name not in named]
        baseline = choose(named[0]).label if named else baseline
    with progress_bars(), redirect_stdout(sys.stderr):
        runs = experiment.replay(
            trace,
            [*asked, *named],
            capacity,
            trace_options=trace_options,
            on_note=warn,
            warmup=warmup,
            seed=seed,
            seeds=seeds,
            by=by,
            decisions=decisions,
            jobs=jobs,
            baselines=baselines,
            **rule_options,
        )
    options: dict[str, Any] = {"metric": metric, "baseline": baseline, "x": x, "change_at": changes}
    if as_json:
        print_json({"runs": [run.to_dict() for run in runs if run.label in labels]})
        for note in run_notes(runs):
            warn(note)
    else:
        print_runs(runs, asked=labels, **options)
    write_reports(runs, report or (), options)


def register(app: typer.Typer) -> None:
    app.command()(replay)
