"""Writes the comparison report in the format that a file's suffix names."""

import os
from collections.abc import Sequence
from pathlib import Path

from harness.core.errors import InputError
from harness.core.files import write_text
from harness.reports import formats
from harness.reports.comparison import Report
from harness.reports.document import Plot
from harness.results.run import Run

SUFFIXES = (".md", ".html", ".tex", ".csv")


def check_report_path(path: str | Path, suffixes: Sequence[str] = SUFFIXES) -> None:
    """Refuse a path that no report can be written to, before the runs are made."""
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        allowed = "one of " * (len(suffixes) > 1) + ", ".join(suffixes)
        raise InputError(f"{path}: a report's name ends in {allowed}.")
    parent = next(folder for folder in path.absolute().parents if os.path.exists(folder))
    if os.path.isdir(path) or not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(f"{path}: cannot write a file there; choose another place.")


def write_report(
    runs: Sequence[Run],
    path: str | Path,
    command: str | None = None,
    *,
    metric: str = "hit_rate",
    baseline: str | None = None,
    title: str | None = None,
    notes: Sequence[str] = (),
) -> list[Path]:
    """Write `.md`, `.html`, `.tex` or `.csv`, and return the files written, the report first.

    Markdown keeps its plots in the folder `NAME-plots` beside it. `command` repeats the runs, and
    is worked out from them if not given. `baseline` is lru, or else the first policy. `notes` are
    shown under the answer.
    """
    check_report_path(path)
    written = [Path(path)]

    def place(plot: Plot) -> str:
        relative = f"{written[0].stem}-plots/{plot.name}.svg"
        written.append(written[0].parent / relative)
        write_text(written[-1], plot.draw())
        return relative

    report, suffix = Report(runs, metric, baseline), written[0].suffix.lower()
    if suffix == ".csv":
        text = formats.to_csv(runs)
    else:
        blocks = report.blocks(title, command, notes)
        whole = {".html": formats.to_html, ".tex": formats.to_latex}.get(suffix)
        text = whole(blocks) if whole else formats.to_markdown(blocks, place)
    write_text(written[0], text.encode(errors="replace").decode())
    return written
