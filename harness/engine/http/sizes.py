"""The size of each object, from replies that may carry all of it, a part of it or nothing."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from harness.core.trace import Trace
from harness.engine.http.replies import Replies, ReplyReader
from harness.engine.traffic import LOOKUP


class SizeSurvey(NamedTuple):
    """Its arrays have one entry for each copy."""

    sizes: np.ndarray | None
    slice_bytes: np.ndarray
    longest_elapsed_s: float = 0.0
    earliest_s: float = 0.0
    has_purges: bool = False
    doubts: Counter[str] = Counter()  # noqa: RUF012 (never changed)
    """How many requests or objects each assumption touches. See `assumptions.py`."""


def survey(
    trace: Trace, reader: ReplyReader, blocks: Iterable[Replies], logged_sizes: np.ndarray | None
) -> SizeSurvey:
    """An object's size is the largest that a reply shows, since a viewer may leave early."""
    stated, shown, unpacked = np.full((3, reader.copies), -1, np.int64)
    least, looked_up = np.zeros(reader.copies, np.int64), np.zeros(reader.copies, np.bool_)
    slice_bytes = np.full(reader.copies, reader.locations.slice_bytes.max())
    elapsed_s = earliest_s = 0.0
    has_purges, doubts = False, Counter[str]()
    for replies in blocks:
        copies, bodies, asked = replies.copy, replies.bodies, replies.kind == LOOKUP
        # An error page that is never stored says nothing of the object's size.
        known = np.where(asked | bodies.is_range, bodies.stated_bytes, -1)
        # A server that slices states the length of one slice, and sends more.
        is_more = asked & (replies.chunk.content_length is not None) & (bodies.shown_bytes > known)
        _raise(stated, copies, known, -1)
        _raise(least, copies, np.maximum(bodies.least_bytes, bodies.shown_bytes * is_more), 0)
        _raise(shown, copies, bodies.shown_bytes, -1)
        _raise(unpacked, copies, bodies.unpacked_bytes, -1)
        looked_up[copies[asked]] = True
        if np.ndim(replies.location):
            slice_bytes[copies[asked]] = reader.locations.slice_bytes[replies.location[asked]]
        earliest_s = min(earliest_s, float(replies.start_s.min()))
        if replies.chunk.elapsed is not None:
            elapsed_s = max(elapsed_s, float(replies.chunk.elapsed.max()))
        has_purges |= bool(replies.drops.any())
        doubts.update({name: np.count_nonzero(which) for name, which in replies.doubts.items()})
    found = SizeSurvey(None, slice_bytes, elapsed_s, earliest_s, has_purges, doubts)
    if logged_sizes is None:
        return found
    objects = slice(None) if reader.routes.objects is None else reader.routes.objects
    whole = np.where(stated > 0, np.maximum(stated, least), shown)
    if "reply_bytes" not in trace.info.columns:
        sizes = np.where(whole > 0, whole, logged_sizes[objects])
        return found._replace(sizes=np.maximum(sizes, least))
    if (only_unpacked := (whole < 0) & (unpacked > 0)).any():
        both = (whole > 0) & (unpacked > 0)
        ratio = whole[both].sum() / unpacked[both].sum() if both.any() else 1.0
        whole[only_unpacked] = np.ceil(unpacked[only_unpacked] * ratio)
        doubts["only_unpacked"] = int((only_unpacked & looked_up).sum())
    unknown = looked_up & (whole < 0)
    sizes, guessed = np.where(whole < 0, least, whole), unknown & (least == 0)
    if guessed.any():
        sizes[guessed] = _typical(trace, objects, sizes, looked_up & ~unknown)[guessed]
    doubts.update(guessed=int(guessed.sum()), understated=int((unknown & ~guessed).sum()))
    return found._replace(sizes=np.maximum(sizes, 1))


def _raise(sizes: np.ndarray, copies: np.ndarray, seen: np.ndarray, none: int) -> None:
    if seen.max() > none:  # Most logs show only one kind of size.
        np.maximum.at(sizes, copies, seen)


def _typical(
    trace: Trace, objects: np.ndarray | slice, sizes: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """For each copy, the mean of the known sizes with its file extension, or else of all."""
    import polars as pl

    extension = pl.col("name").str.extract(r"^[^?]*/[^?/]*\.(\w{1,5})(?:\?|$)").str.to_lowercase()
    size = pl.when("known").then("size")
    names = pl.Series(trace.object_names(), dtype=pl.String)[objects]
    frame = pl.DataFrame({"name": names, "size": sizes, "known": known})
    mean = pl.coalesce(size.mean().over(extension), size.mean(), 1).round().cast(pl.Int64)
    return frame.with_columns(mean.alias("mean"))["mean"].to_numpy()
