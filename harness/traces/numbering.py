"""Dense ids in order of first appearance, given out one batch at a time."""

import numpy as np

from harness.core.errors import InputError

MAX_IDS = 2**31 - 1
# Codes below this index a table, whose untouched pages cost no memory. The rest are searched for.
_TABLE_CODES = 2**26


def grown(values: np.ndarray, length: int) -> np.ndarray:
    """`values` with room for `length` entries, the new ones zero."""
    if length <= len(values):
        return values
    larger = np.zeros(max(length, len(values) * 3 // 2), values.dtype)
    larger[: len(values)] = values
    return larger


class Numbering:
    """Maps non-negative integer codes to int32 ids."""

    def __init__(self) -> None:
        self.count = 0
        # Both maps hold id + 1, so that 0 means unseen.
        self._table = np.zeros(0, np.int32)
        self._far_codes = np.zeros(0, np.int64)
        self._far_ids = np.zeros(0, np.int32)

    def number(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The id of each code, and the rising positions at which new ids first appear."""
        ids = self._look_up(codes)
        unseen = np.flatnonzero(ids == 0)
        new, first, inverse = np.unique(codes[unseen], return_index=True, return_inverse=True)
        if self.count + len(new) > MAX_IDS:
            raise InputError(
                f"The trace has over {MAX_IDS:,} objects or viewers; use a part of it."
            )
        order = np.argsort(first)
        new_ids = np.empty(len(new), np.int32)
        new_ids[order] = np.arange(self.count + 1, self.count + 1 + len(new))
        self._remember(new.astype(np.int64), new_ids)
        ids[unseen] = new_ids[inverse]
        return ids - 1, unseen[first[order]]

    def _look_up(self, codes: np.ndarray) -> np.ndarray:
        largest = int(codes.max(initial=0))
        self._table = grown(self._table, min(largest + 1, _TABLE_CODES))
        if largest < _TABLE_CODES:
            return self._table[codes]
        ids = np.zeros(len(codes), np.int32)
        near = codes < _TABLE_CODES
        ids[near] = self._table[codes[near]]
        if len(self._far_codes):
            far = codes[~near]
            place = np.searchsorted(self._far_codes, far).clip(max=len(self._far_codes) - 1)
            ids[~near] = np.where(self._far_codes[place] == far, self._far_ids[place], 0)
        return ids

    def _remember(self, sorted_codes: np.ndarray, ids: np.ndarray) -> None:
        near = np.searchsorted(sorted_codes, _TABLE_CODES)
        self._table[sorted_codes[:near]] = ids[:near]
        if near < len(ids):
            place = np.searchsorted(self._far_codes, sorted_codes[near:])
            self._far_codes = np.insert(self._far_codes, place, sorted_codes[near:])
            self._far_ids = np.insert(self._far_ids, place, ids[near:])
        self.count += len(ids)
