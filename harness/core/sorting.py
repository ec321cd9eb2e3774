"""Sorts requests by time on disk, in memory that does not grow with their number.

Each run of rows is sorted alone. A sample of all the times then marks off spans of about equal
length, and a span is gathered from the runs that reach into it. In a log that is nearly in order
those are few, however far a single line is from its place.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from harness.core.spool import Columns, Spool, joined

SPAN_ROWS, _SAMPLES_A_SPAN = 2**17, 256


def in_time_order(runs: Iterable[Columns], spool: Spool) -> Iterator[Columns]:
    """The rows by `time`, with equal times in their order. It fills `spool`, and closes it."""
    step, starts, samples = max(SPAN_ROWS // _SAMPLES_A_SPAN, 1), [0], []
    for run in runs:
        spool.add(run := _sorted(run))
        samples.append(run["time"][-starts[-1] % step :: step].copy())
        starts.append(len(spool))
    times = np.concatenate(samples)
    # A span ends at a row, and not at a time, which any number of rows may share.
    ends = np.argsort(times, kind="stable")[SPAN_ROWS // step :: SPAN_ROWS // step]
    end_times, end_rows = times[ends], ends * step
    spans: list[list[tuple[int, int]]] = [[] for _ in range(len(ends) + 1)]
    for start, stop in (each for each in pairwise(starts) if each[0] < each[1]):
        own = spool.read(start, stop, ["time"])["time"]
        least, most = (start + own.searchsorted(end_times, side) for side in ("left", "right"))
        cuts = np.concatenate([[start], end_rows.clip(least, most), [stop]])
        for span in np.flatnonzero(np.diff(cuts)).tolist():
            spans[span].append((int(cuts[span]), int(cuts[span + 1])))
    for pieces in filter(None, spans):
        yield _sorted(joined([spool.read(*piece) for piece in pieces]))
    spool.close()


def _sorted(columns: Columns) -> Columns:
    times = columns["time"]
    if (times[1:] >= times[:-1]).all():
        return columns
    order = np.argsort(times, kind="stable")
    return {name: each[order] if any(each.strides) else each for name, each in columns.items()}
