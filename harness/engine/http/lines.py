"""What each line of a log asks of a cache, as far as that is known before the objects' sizes."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from harness.core.rules import Rules
from harness.core.spool import Spool
from harness.core.trace import Trace
from harness.engine.http.replies import Replies
from harness.engine.http.slices import EVERY_SLICE
from harness.engine.traffic import LOOKUP, PURGE, WRITE

COPIED = (
    *("kind", "key", "source", "lifetime_s", "stale_s", "latency_s", "importance", "viewer"),
    *("marks", "version", "location"),
)
"""The columns that an exchange takes as they are."""
ITS_SIZE = -1
"""Stands for the bytes of a reply that is taken to be the whole object."""


class LogLines:
    """`spool` gets a row for each request and each write, in the log's order."""

    def __init__(self, trace: Trace, rules: Rules) -> None:
        self.spool, self._requests, self._rules = Spool(), trace.info.requests, rules
        self._writes = writes = trace.writes() if rules.follows_http else None
        self.first_write_s = 0.0 if writes is None else float(writes.time[:1].min(initial=0))

    def keeping(self, blocks: Iterable[Replies]) -> Iterator[Replies]:
        """Pass the whole log's replies on, and keep them."""
        start = 0
        for replies in blocks:
            stop = start + len(replies.kind)
            self.spool.add(self._with_writes(_columns(replies, start, stop), start, stop))
            start = stop
            yield replies

    def _with_writes(self, lines: dict[str, Any], start: int, stop: int) -> dict[str, Any]:
        if (writes := self._writes) is None:
            return lines
        own = slice(*writes.position.searchsorted([start, stop + (stop == self._requests)]))
        added: dict[str, Any] = {
            "time": writes.time[own],
            **dict.fromkeys(("key", "copy"), writes.object[own]),
            **{"kind": WRITE, "source": -1, "viewer": -1, "first_byte": EVERY_SLICE},
            "latency_s": self._rules.fetch_latency,
        }
        at = writes.position[own] - start
        return {
            name: np.insert(np.broadcast_to(values, stop - start), at, added.get(name, 0))
            for name, values in lines.items()
        }


def _columns(replies: Replies, start: int, stop: int) -> dict[str, Any]:
    chunk, bodies, is_lookup = replies.chunk, replies.bodies, replies.kind == LOOKUP
    # Where a log has bytes, a reply without any had no body.
    is_sized = bodies.has_body & ((chunk.reply_bytes is None) | is_lookup)
    is_whole = bodies.has_body & ~bodies.is_range
    is_stated = (bodies.stated_bytes > 0) & (replies.fetches_whole | is_whole)
    return {
        "time": replies.start_s,
        "kind": replies.kind,
        "copy": replies.copy,
        "key": np.where((replies.kind == PURGE) & ~replies.drops, -1, replies.copy),
        "source": np.arange(start, stop),
        "lifetime_s": replies.lifetime_s,
        "stale_s": replies.stale_s,
        "latency_s": np.asarray(replies.latency_s, np.float64),
        "importance": 1.0 if chunk.importance is None else chunk.importance,
        "viewer": -1 if chunk.viewer is None else chunk.viewer,
        "marks": replies.marks,
        "version": replies.version,
        "location": replies.location,
        "first_byte": np.where(replies.drops, EVERY_SLICE, np.maximum(bodies.range_start, 0)),
        "sent_bytes": np.where(bodies.reply_bytes < 0, ITS_SIZE * is_sized, bodies.reply_bytes),
        "stated_bytes": bodies.stated_bytes * is_stated,
        "fetches_whole": replies.fetches_whole,
        "takes_size": replies.fetches_whole & (is_lookup | ~is_whole | (bodies.unpacked_bytes > 0)),
    }
