"""Puts batches in time order: as they pass if a log is nearly in order, and else on disk."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import numpy as np

from harness.core.sorting import in_time_order
from harness.core.spool import Columns, Spool
from harness.traces.stream import LACKING, OutOfOrder, RequestBatch, flattened, stacked

HELD_REQUESTS = 2_000_000


class Ordering:
    def __init__(self) -> None:
        self.resorted = False

    def batches(self, batches: Iterable[RequestBatch]) -> Iterator[RequestBatch]:
        """Equal times keep their order. Raises `OutOfOrder` if a request comes too late."""
        held, latest = None, np.iinfo(np.int64).min
        for batch in batches:
            if batch.time is None:
                yield batch
                continue
            earliest = batch.time.min()
            if earliest < latest or (held and len(held.time) > HELD_REQUESTS):
                raise OutOfOrder
            if held:
                ready = int(np.searchsorted(held.time, earliest, side="right"))
                if ready:
                    latest = held.time[ready - 1]
                    yield held.take(slice(ready))
                if ready < len(held.time):
                    batch = held.take(slice(ready, None)).then(batch)
            held = self._sorted(batch)
        if held:
            yield held

    def on_disk(self, batches: Iterable[RequestBatch], scratch: Path) -> Iterator[RequestBatch]:
        """The same for requests in any order. None comes out before all have gone in."""
        first = list(islice(rest := iter(batches), 1))
        every = chain(first, rest)
        if not first or first[0].time is None:
            yield from every
            return
        with closing(Spool(scratch, LACKING)) as spool:
            for span in in_time_order(self._runs(every), spool):
                yield RequestBatch(**stacked({n: np.ascontiguousarray(span[n]) for n in span}))

    def _runs(self, batches: Iterable[RequestBatch]) -> Iterator[Columns]:
        latest = np.iinfo(np.int64).min
        for batch in map(self._sorted, batches):
            self.resorted |= bool(batch.time[0] < latest)
            latest = batch.time[-1]
            yield flattened(batch.columns())

    def _sorted(self, batch: RequestBatch) -> RequestBatch:
        if (batch.time[1:] >= batch.time[:-1]).all():
            return batch
        self.resorted = True
        return batch.take(np.argsort(batch.time, kind="stable"))
