"""Puts a log's requests in the order that they began, however long some of them lasted.

A server logs a request when it ends, so most lines are near their place and a few are far from it.
Each run of lines is sorted alone. The latest start up to each run then marks off a span of time,
and a span's requests are gathered from the runs that have any.
"""

import numpy as np

from harness.core.spool import Columns, Spool, joined

RUN_ROWS = 2**16


def in_start_order(logged: Spool, zero_s: float, closes: bool) -> Spool:
    """The rows by their `time`, which then counts from `zero_s`. Equal times keep their order.

    If it `closes`, the room of `logged` is given back as soon as it has been read.
    """
    runs, ends_s = Spool(), np.zeros(0)
    spans: list[list[tuple[int, int]]] = []
    for start in range(0, len(logged), RUN_ROWS):
        run = logged.read(start, start + RUN_ROWS)
        # To the microsecond, so that the rounding of a subtraction breaks no tie.
        runs.add(run := _sorted(run | {"time": (run["time"] - zero_s).round(6)}))
        ends_s = np.append(ends_s, ends_s[-1:].max(initial=run["time"][-1]))
        cuts = start + np.append(0, run["time"].searchsorted(ends_s, side="right"))
        spans.append([])
        for span in np.flatnonzero(np.diff(cuts)).tolist():
            spans[span].append((int(cuts[span]), int(cuts[span + 1])))
    if closes:
        logged.close()
    ordered = Spool()
    for pieces in filter(None, spans):
        ordered.add(_sorted(joined([runs.read(*piece) for piece in pieces])))
    runs.close()
    return ordered


def _sorted(columns: Columns) -> Columns:
    order = np.argsort(columns["time"], kind="stable")
    return {name: each[order] if any(each.strides) else each for name, each in columns.items()}
