import numpy as np
import pytest

from harness.core import sorting
from harness.core.spool import Spool, joined

RANDOM = np.random.default_rng(0)
RISING = np.sort(RANDOM.integers(0, 300, 3000))
TIMES = {
    "a few long requests": RISING - np.floor(RANDOM.pareto(0.7, 3000).clip(0, 400)),
    "one as long as the log": np.append(np.arange(1.0, 3000), 0),
    "reversed": RISING[::-1],
    "shuffled": RANDOM.permutation(RISING),
    "two times in all": RANDOM.integers(0, 2, 3000),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_any_order_is_sorted_in_short_spans_and_ties_keep_their_order(monkeypatch, times):
    monkeypatch.setattr(sorting, "SPAN_ROWS", 64)
    monkeypatch.setattr(sorting, "_SAMPLES_A_SPAN", 16)
    cuts = np.split(np.arange(3000), [1, 1, 3, 500, 1400, 1401, 2200])
    spans = list(sorting.in_time_order(({"time": times[at], "row": at} for at in cuts), Spool()))
    assert joined(spans)["row"].tolist() == np.argsort(times, kind="stable").tolist()
    assert max(len(span["row"]) for span in spans) < 100
