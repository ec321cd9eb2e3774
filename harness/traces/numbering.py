"""Dense ids in order of first appearance, given out one batch at a time."""

import numpy as np
from numba import njit

from harness.core.errors import InputError
from harness.jit.intrinsics import preload, preload_address
from harness.jit.loops import loop

MAX_IDS = 2**31 - 1
# Codes below this index a table, if most of the first ones are. The rest are hashed.
_NEAR_CODES = 2**26
_GOLDEN = 0x9E3779B97F4A7C15
LOOK_AHEAD = 32
"""How many rows ahead the loops of an ingest prefetch what they will look up."""


def grown(values: np.ndarray, length: int) -> np.ndarray:
    """`values` with room for `length` rows, the new ones zero."""
    if length <= len(values):
        return values
    larger = np.zeros((max(length, len(values) * 3 // 2), *values.shape[1:]), values.dtype)
    larger[: len(values)] = values
    return larger


@njit(inline="always")
def _home(code: np.uint64, rows: int) -> int:
    mixed = (code ^ (code >> np.uint64(32))) * np.uint64(_GOLDEN)
    return int(np.int64(mixed >> np.uint64(32))) & (rows - 1)


@njit(inline="always")
def _address(far: np.ndarray, code: np.uint64) -> int:
    return int(np.int64(far.ctypes.data)) + far.strides[0] * _home(code, len(far))


@njit(inline="always")
def _row_of(code: np.uint64, far: np.ndarray, row: int) -> int:
    """The row that holds `code`, or else the empty one where it belongs."""
    while far[row, 0] != code and far[row, 0] != 0:
        row = (row + 1) & (len(far) - 1)
    return row


@loop
def _rehash(old: np.ndarray, far: np.ndarray) -> None:
    for at in range(len(old)):
        preload_address(_address(far, old[min(at + LOOK_AHEAD, len(old) - 1), 0]))
        if old[at, 0] != 0:
            row = _row_of(old[at, 0], far, _home(old[at, 0], len(far)))
            far[row, 0], far[row, 1] = old[at, 0], old[at, 1]


@loop
def _number(
    codes: np.ndarray, near: np.ndarray, far: np.ndarray, ids: np.ndarray, state: np.ndarray
) -> int:
    """Fill `ids` until a table must grow. Returns how many are filled; a new id is given as ~id.

    `near[code]`, and the second word of a row of `far`, are id + 1. `state` holds how many ids
    there are, how many of them are in `far`, whether to give out new ones, and the least far code.
    """
    count, far_count, adds = state[0], state[1], state[2]
    least_far = np.uint64(state[3])
    done = 0
    while done < len(codes) and 2 * far_count < len(far):
        coming = codes[min(done + LOOK_AHEAD, len(codes) - 1)]
        if coming < least_far:
            preload(near, int(np.int64(coming)))
        else:
            preload_address(_address(far, coming))
        code = codes[done]
        if code < np.uint64(len(near)):
            ids[done] = near[code] - 1
            if adds and ids[done] < 0:
                near[code], ids[done], count = count + 1, ~count, count + 1
        elif code < least_far:
            break
        else:
            row = _row_of(code, far, _home(code, len(far)))
            ids[done] = np.int64(far[row, 1]) - 1
            if adds and ids[done] < 0:
                far[row, 0], far[row, 1], ids[done] = code, count + 1, ~count
                count, far_count = count + 1, far_count + 1
        done += 1
    state[0], state[1] = count, far_count
    return done


class Numbering:
    """Maps integer codes of up to 64 bits to int32 ids."""

    def __init__(self) -> None:
        self._near = np.zeros(0, np.int32)
        self._far = np.zeros((256, 2), np.uint64)
        self._state = np.zeros(4, np.int64)

    @property
    def count(self) -> int:
        return int(self._state[0])

    def number(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The id of each code, and the rising positions at which new ids first appear."""
        ids = self._ids(codes, adds=True)
        if self.count > MAX_IDS:
            raise InputError(
                f"The trace has over {MAX_IDS:,} objects or viewers; use a part of it."
            )
        first = np.flatnonzero(ids < 0)
        ids[first] = ~ids[first]
        return ids, first

    def look_up(self, codes: np.ndarray) -> np.ndarray:
        """The id of each code, or -1 for a code that has none."""
        return self._ids(codes, adds=False)

    def _ids(self, codes: np.ndarray, adds: bool) -> np.ndarray:
        codes = np.ascontiguousarray(codes, np.uint64).view()
        codes.flags.writeable = False  # Read-only like Polars' arrays, so Numba compiles once.
        ids, done, self._state[2] = np.empty(len(codes), np.int32), 0, adds
        if not self.count:
            # Code 0 is always near, since it marks an empty row of the hash table.
            self._state[3] = (
                _NEAR_CODES if (codes[:1000] < _NEAR_CODES).sum() * 2 >= len(codes[:1000]) else 1
            )
            self._near = self._near[:0]
        least_far = int(self._state[3])
        while True:
            done += _number(codes[done:], self._near, self._far, ids[done:], self._state)
            if done == len(codes):
                return ids
            if 2 * self._state[1] >= len(self._far):
                growth = 4 if len(self._far) < 2**22 else 2
                old, self._far = self._far, np.zeros((growth * len(self._far), 2), np.uint64)
                _rehash(old, self._far)
            else:
                largest = int(codes[done:].max(initial=0, where=codes[done:] < least_far))
                self._near = grown(self._near, largest + 1)[:least_far]
