"""Numbering and sorting give the same trace by whichever path the requests go."""

import numpy as np
import polars as pl
import pytest

from harness.core.spool import Spool
from harness.core.trace import dense_ids
from harness.traces import ingest
from harness.traces.numbering import Numbering
from harness.traces.readers.order import interning, ordering
from harness.traces.stream import RequestBatch


def test_codes_of_any_size_are_numbered_in_order_of_first_appearance():
    random = np.random.default_rng(0)
    far = random.integers(2**26, 2**64, 3000, np.uint64)
    edges = np.array([0, 2**26 - 1, 2**26, 2**64 - 1, *range(500)], np.uint64)
    codes, numbering = random.choice(np.concatenate([far, edges]), 20_000), Numbering()
    ids = np.concatenate([numbering.number(part)[0] for part in np.array_split(codes, 7)])
    assert ids.tolist() == dense_ids(codes)[0].tolist()
    assert numbering.look_up(np.array([codes[0], 999, 2**40], np.uint64)).tolist() == [0, -1, -1]


def test_an_id_is_the_same_as_an_integer_and_as_text():
    dictionary = interning.Dictionary()
    parts = [pl.Series([7, 9, 7]), pl.Series(["007", "9", "é", ""]), pl.Series([-1, 7])]
    assert [dictionary.codes(part).tolist() for part in parts] == [[0, 1, 0], [2, 1, 3, 4], [5, 0]]
    assert dictionary.labels().to_list() == ["7", "9", "007", "é", "", "-1"]


def test_a_text_column_has_the_same_codes_whether_or_not_it_comes_in_runs():
    encoder = interning.Encoder()
    for hosts in ([None] * 9 + ["a"] * 9 + ["b\0"], ["b", None, "a", ""]):
        batch = encoder.batch(("log", pl.DataFrame({"object": "x", "host": hosts})))
        texts = [encoder.vocabularies()["host"][code] for code in batch.host]
        assert texts == [(host or "").replace("\0", "\ufffd") for host in hosts]


def test_texts_with_the_same_hash_stay_apart(monkeypatch):
    hashes = interning._hashes
    monkeypatch.setattr(
        interning, "_hashes", lambda texts, seed: hashes(texts, seed) % 2 + 2 * seed
    )
    texts = pl.Series([f"/{number % 11}" for number in range(60)])
    dictionary = interning.Dictionary()
    codes = np.concatenate([dictionary.codes(texts[:7]), dictionary.codes(texts[7:])])
    assert dictionary.labels().gather(codes).to_list() == texts.to_list()


@pytest.mark.parametrize(("lateness", "on_disk"), [(0, False), (20, False), (20, True)])
def test_only_a_trace_far_out_of_order_is_sorted_on_disk(
    write, requests_of, monkeypatch, lateness, on_disk
):
    random = np.random.default_rng(0)
    times = np.arange(400) // 2 + random.integers(0, lateness + 1, 400)
    times[-1] -= 190 * on_disk
    rows = list(zip(times.tolist(), map(str, random.integers(0, 50, 400)), strict=True))
    files = [
        write("time,key\n" + "".join(f"{t},{key}\n" for t, key in rows[at : at + 100]), f"{at}.csv")
        for at in range(0, 400, 100)
    ]
    staged = []
    monkeypatch.setattr(ordering, "Spool", lambda *given: staged.append(1) or Spool(*given))
    trace = ingest(files, "log")
    expected = [(time - times.min(), key) for time, key in sorted(rows, key=lambda row: row[0])]
    assert requests_of(trace) == expected
    assert (bool(staged), trace.summary()["resorted"]) == (on_disk, lateness > 0)
    assert trace.summary()["rows_read"] == 400


def test_a_sort_on_disk_fills_in_the_columns_that_some_batches_lack(tmp_path):
    one = np.ones(1, np.int64)
    batches = [
        RequestBatch(one, 3 * one),
        RequestBatch(one, 2 * one, reply_bytes=9 * one, write_lifetime=np.array([np.inf])),
        RequestBatch(one, one),
    ]
    (batch,) = ordering.Ordering().on_disk(batches, tmp_path)
    assert batch.reply_bytes.tolist() == [-1, 9, -1]
    assert str(batch.write_lifetime.tolist()) == "[nan, inf, nan]"
