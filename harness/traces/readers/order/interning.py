"""Turns parsed rows into batches, with a small integer in place of each id and each text."""

from itertools import pairwise

import numpy as np
import polars as pl

from harness.core.errors import InputError
from harness.core.trace import COLUMNS, DETAILS, Column
from harness.jit.intrinsics import preload
from harness.jit.loops import loop
from harness.jit.memory import copy_bytes, has_same_bytes
from harness.traces.numbering import LOOK_AHEAD, Numbering, grown
from harness.traces.readers import extras
from harness.traces.stream import WRITE, RequestBatch

_EXTRA = Column(np.int32, "text")
_SLICE_TEXTS = 2**15  # With lines of 64 KiB at most, one slice stays under Polars' 4 GiB.


@loop
def _keep_and_compare(
    data: np.ndarray,
    ends: np.ndarray,
    codes: np.ndarray,
    kept: np.ndarray,
    kept_ends: np.ndarray,
    count: int,
) -> np.ndarray:
    """Append the texts whose codes are new to `kept`. Returns which others differ from theirs.

    Text `i` is `data[ends[i]:ends[i + 1]]`, and a kept one lies likewise in `kept`.
    """
    differs, last = np.zeros(len(codes), np.bool_), len(codes) - 1
    for row in range(len(codes)):
        preload(kept_ends, codes[min(row + LOOK_AHEAD, last)])
        coming = kept_ends[codes[min(row + LOOK_AHEAD // 2, last)]]
        preload(kept, coming)
        preload(kept, coming + ends[row + 1] - ends[row])
        code, length = codes[row], ends[row + 1] - ends[row]
        if code == count:
            copy_bytes(kept, kept_ends[code], data, ends[row], length)
            count += 1
            kept_ends[count] = kept_ends[code] + length
        else:
            is_as_long = length == kept_ends[code + 1] - kept_ends[code]
            differs[row] = not (
                is_as_long and has_same_bytes(kept, kept_ends[code], data, ends[row], length)
            )
    return differs


class Dictionary:
    """A code for each distinct id, in order of first appearance.

    Integers are numbered as they are, until a text comes. A text is numbered by its hash, and
    then compared with the first text of that number, so that two ids can never merge.
    """

    def __init__(self) -> None:
        self._numbering = Numbering()
        self._integers: list[np.ndarray] | None = []
        self._kept, self._ends = np.zeros(0, np.uint8), np.zeros(1, np.int64)

    def codes(self, ids: pl.Series) -> np.ndarray:
        if self._integers is not None:
            if ids.dtype.is_unsigned_integer() or (ids.dtype.is_integer() and (ids >= 0).all()):
                values = ids.cast(pl.UInt64).to_numpy()
                codes, first = self._numbering.number(values)
                self._integers.append(values[first])
                return codes
            earlier = self.labels().cast(pl.String)
            self._numbering, self._integers = Numbering(), None
            self._text_codes(earlier, 0)
        return self._text_codes(ids.cast(pl.String).fill_null(""), 0)

    def _text_codes(self, texts: pl.Series, seed: int) -> np.ndarray:
        if texts.is_empty():
            return np.zeros(0, np.int32)
        ends = np.zeros(len(texts) + 1, np.int64)
        np.cumsum(texts.str.len_bytes().to_numpy() + 1, out=ends[1:])
        if ends[-1] >= 2**31:
            halves = texts[: len(texts) // 2], texts[len(texts) // 2 :]
            return np.concatenate([self._text_codes(half, seed) for half in halves])
        data = np.frombuffer(_joined(texts), np.uint8)
        if len(data) - np.count_nonzero(data) > len(texts):
            return self._text_codes(texts.str.replace_all("\0", "\ufffd", literal=True), seed)
        count = self._numbering.count
        codes, first = self._numbering.number(_hashes(texts, seed))
        room = self._ends[count] + (ends[first + 1] - ends[first]).sum()
        self._kept = grown(self._kept, room)
        self._ends = grown(self._ends, self._numbering.count + 1)
        differs = _keep_and_compare(data, ends, codes, self._kept, self._ends, count)
        if differs.any():
            codes[differs] = self._text_codes(texts.filter(differs), seed + 1)
        return codes

    def labels(self) -> pl.Series:
        """What each code stands for: UInt64 if all ids were integers, else text."""
        if self._integers is not None:
            return pl.Series(np.concatenate([np.zeros(0, np.uint64), *self._integers]))
        count = self._numbering.count
        cuts = self._ends[[*range(0, count, _SLICE_TEXTS), count]]
        slices = [self._kept[start : end - 1].tobytes() for start, end in pairwise(cuts)]
        return pl.Series(slices, dtype=pl.Binary).cast(pl.String).str.split("\0").explode()


def _joined(texts: pl.Series) -> bytes:
    """The texts as one run of bytes, with a NUL after each."""
    return pl.concat([texts, pl.Series([""])]).str.join("\0").cast(pl.Binary).item()


def _hashes(texts: pl.Series, seed: int) -> np.ndarray:
    return (texts + f"\0{seed}" if seed else texts).hash().to_numpy()


class Encoder:
    """Turns rows into batches, with the same codes for all the files of one trace."""

    def __init__(self) -> None:
        self._dictionaries: dict[str, Dictionary] = {}
        self._fixed: list[str] = []

    def batch(self, named: tuple[str, pl.DataFrame]) -> RequestBatch:
        """Make a batch from a file's name and some of its rows."""
        name, rows = named
        fields = [field for field in RequestBatch._fields if field in rows.columns]
        fixed = [field for field in fields if field not in (*DETAILS, WRITE)]
        if self._fixed and fixed != self._fixed:
            raise InputError(
                f"{name} gives {', '.join(fixed)}, but the files before it gave "
                f"{', '.join(self._fixed)}. Ingest them apart, or make them alike with --columns."
            )
        self._fixed = fixed
        given = (rows[field] for field in fields if rows[field].null_count() < rows.height)
        batch = RequestBatch(**{values.name: self._array(values) for values in given})
        if keys := extras.keys_in(rows):
            batch = batch._replace(extras=np.column_stack([self._array(rows[key]) for key in keys]))
        if batch.write_lifetime is None or batch.size is None:
            return batch
        return batch._replace(size=np.where(np.isnan(batch.write_lifetime), batch.size, 0))

    def _array(self, values: pl.Series) -> np.ndarray:
        if values.name in ("time", WRITE):
            return values.to_numpy()
        column = COLUMNS.get(values.name, _EXTRA)
        if column.kind == "number":
            values = values if column.unknown is None else values.fill_null(column.unknown)
            return values.to_numpy().astype(column.dtype, copy=False)
        if values.name not in self._dictionaries:
            self._dictionaries[values.name] = Dictionary()
            if column.kind == "text":
                self._dictionaries[values.name].codes(pl.Series([""]))
        dictionary = self._dictionaries[values.name]
        if column.kind == "text":
            # A method or a node is the same for long runs, each of which is looked up once.
            starts = np.flatnonzero(values.ne_missing(values.shift()).to_numpy()[1:]) + 1
            if 4 * len(starts) < len(values):
                codes = dictionary.codes(values.gather(np.append(0, starts)))
                return np.repeat(codes, np.diff(starts, prepend=0, append=len(values)))
        return dictionary.codes(values)

    def object_labels(self) -> pl.Series:
        return self._dictionaries["object"].labels()

    def vocabularies(self) -> dict[str, list[str]]:
        return {
            name: dictionary.labels().to_list()
            for name, dictionary in self._dictionaries.items()
            if name in COLUMNS and COLUMNS[name].kind == "text"
        }

    def extras(self) -> dict[str, list[str]]:
        return {
            key.removeprefix(extras.PREFIX): dictionary.labels().to_list()
            for key, dictionary in self._dictionaries.items()
            if key.startswith(extras.PREFIX)
        }
