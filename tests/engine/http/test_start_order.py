import numpy as np
import pytest

from harness.core.spool import Spool, joined
from harness.engine.http import start_order


def ordered(times):
    logged = Spool()
    logged.add({"time": times, "source": np.arange(len(times))})
    return start_order.in_start_order(logged, times.min(), closes=True)


@pytest.mark.parametrize("seed", range(5))
def test_requests_come_by_their_start_and_ties_keep_the_order_of_the_log(monkeypatch, seed):
    monkeypatch.setattr(start_order, "RUN_ROWS", 50)
    random = np.random.default_rng(seed)
    times = np.sort(random.integers(0, 300, 2000)) - np.floor(random.pareto(0.7, 2000).clip(0, 400))
    found = joined(list(ordered(times).blocks()))
    assert found["source"].tolist() == np.argsort(times, kind="stable").tolist()
    assert found["time"].tolist() == np.sort(times - times.min()).tolist()


def test_a_request_that_lasted_the_whole_log_holds_no_others_back(monkeypatch):
    monkeypatch.setattr(start_order, "RUN_ROWS", 50)
    blocks = list(ordered(np.append(np.arange(1.0, 2000), 0)).blocks())
    assert blocks[0]["source"][0] == 1999
    assert max(len(each["time"]) for each in blocks) == 51
