import errno
import pickle
import tempfile

import numpy as np
import pytest

import harness
from harness.core import spool as spooling
from harness.core.errors import InputError
from harness.core.spool import Spool, joined
from harness.core.trace import ArrayTrace


@pytest.fixture
def filled(monkeypatch):
    """A spool on disk whose batches are stored in every way, and what it should hold."""
    monkeypatch.setattr(spooling, "BLOCK_ROWS", 16)
    monkeypatch.setattr(spooling, "MEMORY_BYTES", 100)
    random, spool, batches = np.random.default_rng(0), Spool(), []
    for count, most in [(50, 2), (1, 100), (0, 1), (70, 2**15), (33, 2**31), (90, 2**62), (40, 1)]:
        batch = {
            "whole": random.integers(-most, most, count),
            "time": np.where(random.random(count) < 1 / most, np.nan, random.random(count)),
            "flag": random.random(2 * count)[::2] < 0.5,
            "same": most,
        }
        spool.add(batch)
        batches.append({name: np.broadcast_to(each, count).copy() for name, each in batch.items()})
    return spool, {name: np.concatenate([each[name] for each in batches]) for name in batch}


def test_what_was_added_is_read_back_in_blocks_and_in_ranges(filled):
    spool, columns = filled
    np.testing.assert_equal(joined(list(spool.blocks())), columns)
    assert {name: each.dtype for name, each in spool.read(0, 5).items()} == {
        name: each.dtype for name, each in columns.items()
    }
    for start, stop in [(0, 1), (49, 52), (30, 200), (280, 999)]:
        np.testing.assert_equal(
            spool.read(start, stop, ["same"]), {"same": columns["same"][start:stop]}
        )


@pytest.mark.parametrize("positions", [[3, 2, 2, 9], [283, 0, -1, 140, 141, 0], [-1], []])
def test_rows_are_taken_in_any_order_and_minus_one_gives_zeros(filled, positions):
    (spool, columns), at = filled, np.array(positions, np.int64)
    expected = {name: np.where(at < 0, 0, each[at]) for name, each in columns.items()}
    np.testing.assert_equal(spool.take(at), expected)


def test_a_full_disk_is_reported_with_its_cure(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", refuse)
    with pytest.raises(InputError, match=r"No space left on device\. Free .* TMPDIR"):
        Spool().add({"time": np.arange(3.0)})


def test_a_trace_can_still_be_pickled_after_a_replay_has_spooled_it():
    trace = ArrayTrace([1, 2, 1], time=[0, 1, 2])
    harness.replay(trace, "lru", 2, rules="http", store=False)
    (run,) = harness.replay(pickle.loads(pickle.dumps(trace)), "lru", 2, rules="http", warmup=0)
    assert run.hits == 1
