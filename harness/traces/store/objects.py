"""Numbers a trace's objects as it is written, and gathers what is fixed about each."""

import numpy as np

from harness.core.trace import COLUMNS, Catalogue
from harness.core.units import MAX_BYTES
from harness.jit.intrinsics import preload
from harness.jit.loops import loop
from harness.traces.numbering import LOOK_AHEAD, Numbering, grown
from harness.traces.stream import RequestBatch


@loop
def _add_sizes(
    ids: np.ndarray, sizes: np.ndarray, records: np.ndarray, resized: np.ndarray, largest: bool
) -> None:
    """Count each object's requests in `records[id, 0]`, and keep its size in `records[id, 1]`."""
    words = records.reshape(-1)
    for at in range(len(ids)):
        preload(words, 2 * ids[min(at + LOOK_AHEAD, len(ids) - 1)])
        records[ids[at], 0] += 1
        known = records[ids[at], 1]
        if sizes[at] != known and sizes[at] > 0:
            if known != 0:
                resized[ids[at]] = True
            if known == 0 or (largest and sizes[at] > known):
                records[ids[at], 1] = sizes[at]


class Objects:
    def __init__(self, largest_size: bool) -> None:
        self.numbering = Numbering()
        self._largest_size = largest_size
        self._ids = {name: Numbering() for name in Catalogue._fields if COLUMNS[name].kind == "id"}
        self._firsts: dict[str, list[np.ndarray]] = {}
        self._records = np.zeros((0, 2), np.int64)
        self.resized = np.zeros(0, np.bool_)

    def add(self, batch: RequestBatch) -> np.ndarray:
        """Note the objects of a batch, and return the object id of each request."""
        ids, first = self.numbering.number(batch.object)
        self._firsts.setdefault("label", []).append(batch.object[first].astype(np.int64))
        for name, values in batch.columns().items():
            if name in Catalogue._fields and name != "size":
                new = (
                    self._ids[name].number(values[first])[0] if name in self._ids else values[first]
                )
                self._firsts.setdefault(name, []).append(new.astype(COLUMNS[name].dtype))
        if batch.size is not None:
            self._records = grown(self._records, self.numbering.count)
            self.resized = grown(self.resized, self.numbering.count)
            sizes = np.ascontiguousarray(batch.size, np.int64).view()
            sizes.flags.writeable = False  # Read-only like Polars' arrays, so Numba compiles once.
            _add_sizes(ids, sizes, self._records, self.resized, self._largest_size)
        return ids

    def table(self) -> dict[str, np.ndarray]:
        """Each object's code in the stream, as `label`, and its columns of the catalogue."""
        table = {name: np.concatenate(parts) for name, parts in self._firsts.items()}
        if len(self._records):
            table["size"] = np.maximum(self._records[: self.numbering.count, 1], 1)
        return table

    def largest_size(self) -> int | None:
        """None if the trace has no sizes, and 0 if all are unknown."""
        return int(self._records[:, 1].max()) if len(self._records) else None

    def total_bytes(self, sizes: np.ndarray) -> int | None:
        """The bytes of all requests together, or None if they pass `MAX_BYTES`."""
        counts = self._records[: len(sizes), 0]
        # The floating-point sum shows whether the exact one can overflow.
        if (counts * sizes.astype(np.float64)).sum() > 1.5 * MAX_BYTES:
            return None
        total = int((counts * sizes).sum())
        return total if total <= MAX_BYTES else None
