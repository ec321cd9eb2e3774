"""The tables that `replay` and `run` print."""

import shutil
import sys
import textwrap
from collections.abc import Sequence
from statistics import fmean

from harness.cli.console import print_table, say
from harness.reports import wording
from harness.reports.columns import COLUMNS, describe_clock, format_gap
from harness.reports.wording import run_notes
from harness.results.comparison import GAP_FROM, GAP_TO, Comparison, Section, sections
from harness.results.run import Run

__all__ = ["print_runs", "run_notes"]

_WIDTH = 100
_MOST_TABLES = 6
_SHORT_TITLES = {"byte_hit_rate": "Byte rate", "mean_wait_s": "Wait", "train_s": "Train"}
_MARKS = {"online": "", "reference": " *", "bound": " **"}
_ROLES = {
    "reference": "* Knows the future: a reference, which a policy may beat.",
    "bound": "** Knows the future: an upper bound on hits.",
}


def print_runs(runs: Sequence[Run], *, brief: bool = False) -> None:
    """A table for each trace and capacity. `brief` prints only ranks if those would be many."""
    found = sections(runs)
    comparisons = [each for section in found for each in section.comparisons]
    if brief and len(comparisons) > _MOST_TABLES:
        for section in found:
            _print_ranks(section)
        return
    for comparison in comparisons:
        _print_comparison(comparison)
    for line in _key(comparisons) if comparisons else []:
        _say(line, "dim")


def _width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else _WIDTH


def _say(text: str, style: str = "") -> None:
    lines = textwrap.wrap(text, _width(), break_long_words=False, break_on_hyphens=False)
    say("\n".join(lines), style)


def _print_comparison(comparison: Comparison) -> None:
    capacity = wording.describe_capacity(comparison)
    _say(f"{wording.describe_trace(comparison)}, capacity {capacity}", "bold")
    _say(wording.describe_scoring(comparison))
    _say(f"Rules: {comparison.first.rules.describe()}")
    hit_rates = comparison.scores("hit_rate", comparison.by_policy)
    policies = sorted(hit_rates, key=lambda p: (comparison.role(p) != "online", -hit_rates[p]))
    names = ["Policy", *(policy + _MARKS[comparison.role(policy)] for policy in policies)]
    for columns in _fitted(names, _columns(comparison, policies)):
        header, *rows = zip(names, *columns, strict=True)
        say()
        print_table(header, rows)
    say()
    notes = wording.cautions(comparison)
    for note in notes:
        _say(f"Note: {note}", "yellow")
    if notes:
        say()


def _columns(comparison: Comparison, policies: list[str]) -> list[list[str]]:
    """Each is its title and then its cells."""
    columns, runs = [], comparison.runs
    for field, column in COLUMNS.items():
        if field == "p99_wait_s" or not column.applies(runs):
            continue
        if field == "utility" and not _utility_varies(runs):
            continue
        cells = [column.cell(comparison, p, interval=field == "hit_rate") for p in policies]
        columns.append([_SHORT_TITLES.get(field, column.title), *cells])
        if field == "hit_rate" and comparison.gap_closed(GAP_FROM) is not None:
            columns.append(["Gap", *(format_gap(comparison.gap_closed(p)) for p in policies)])
    return columns


def _utility_varies(runs: Sequence[Run]) -> bool:
    """With no lifetimes and no importance every hit earns 1.5, and utility only repeats hits."""
    return any(run.utility and abs(run.utility / run.hits - 1.5) > 1e-6 for run in runs if run.hits)


def _fitted(names: list[str], columns: list[list[str]]) -> list[list[list[str]]]:
    """The columns as one table, or as two where one would be wider than the terminal."""
    needed = sum(max(map(len, column)) + 2 for column in (names, *columns)) - 2
    half = (len(columns) + 1) // 2
    return [columns] if needed <= _width() or half < 3 else [columns[:half], columns[half:]]


def _key(comparisons: Sequence[Comparison]) -> list[str]:
    roles = {each.role(policy) for each in comparisons for policy in each.by_policy}
    lines = [text for role, text in _ROLES.items() if role in roles]
    if any(each.gap_closed(GAP_FROM) is not None for each in comparisons):
        lines.append(f"Gap: how far the hits get from {GAP_FROM} (0%) to {GAP_TO} (100%).")
    if any(len(each.seeds) > 1 for each in comparisons):
        lines.append("±: the 95% interval over seeds, where they differ.")
    return [*lines, describe_clock([run for each in comparisons for run in each.runs])]


def _print_ranks(section: Section) -> None:
    _say(f"Rules: {section.rules.describe()}; warm-up {section.warmup}", "bold")
    if len(section.comparisons) == 1:
        only = section.comparisons[0]
        _say(f"{wording.describe_trace(only)}: {wording.finding(only, 'hit_rate')}\n")
    else:
        _say(wording.standing(section, "hit_rate"))
    ranks = section.ranks("hit_rate")
    if len(ranks) > 1:
        rates = [each.scores("hit_rate", ranks) for each in section.comparisons]
        rows = [
            [policy, f"{fmean(places):.1f}", f"{fmean(each[policy] for each in rates):.2%}"]
            for policy, places in ranks.items()
        ]
        say()
        print_table(["Policy", "Mean rank", "Mean hit rate"], rows)
    say()
