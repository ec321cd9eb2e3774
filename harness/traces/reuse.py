"""Reuse distances in one pass (Mattson et al., 1970), in memory that grows with objects only."""

import numpy as np
from numba import njit


@njit(cache=True)
def _add(tree: np.ndarray, slot: int, amount: int) -> None:
    while slot < len(tree):
        tree[slot] += amount
        slot += slot & -slot


@njit(cache=True)
def _compact(tree: np.ndarray, slot_of: np.ndarray, owner: np.ndarray, weight: np.ndarray) -> int:
    """Move the live slots to the front, in their order. Returns how many they are."""
    used = 0
    tree[:] = 0
    for slot in range(1, len(tree)):
        if slot_of[owner[slot]] == slot:
            used += 1
            owner[used], slot_of[owner[slot]] = owner[slot], used
            tree[used] = weight[owner[used]]
    for slot in range(1, len(tree)):
        if slot + (slot & -slot) < len(tree):
            tree[slot + (slot & -slot)] += tree[slot]
    return used


@njit(cache=True)
def _distances(
    objects: np.ndarray,
    weight: np.ndarray,
    tree: np.ndarray,
    slot_of: np.ndarray,
    owner: np.ndarray,
    used: int,
    total: int,
) -> tuple[np.ndarray, int, int]:
    """Each object holds the slot of its latest request (from 1; 0 for none), and slots rise with
    time. `tree` is a Fenwick tree (int64) of the slots' weights, which come to `total`.
    """
    distances = np.zeros(len(objects), np.int64)
    for index, item in enumerate(objects):
        if used == len(tree) - 1:
            used = _compact(tree, slot_of, owner, weight)
        if slot_of[item]:
            older, slot = 0, np.int64(slot_of[item]) - 1
            while slot:
                older += tree[slot]
                slot &= slot - 1
            distances[index] = total - older
            _add(tree, np.int64(slot_of[item]), -weight[item])
        else:
            total += weight[item]
        used += 1
        slot_of[item], owner[used] = used, item
        _add(tree, used, weight[item])
    return distances, used, total


class Stack:
    """An LRU stack of objects with int64 `weight`: 1 each, or their sizes."""

    def __init__(self, weight: np.ndarray) -> None:
        slots = 2 * len(weight) + 1
        self._weight = weight
        self._tree, self._owner = np.zeros(slots, np.int64), np.zeros(slots, np.int32)
        self._slot_of = np.zeros(len(weight), np.uint32)
        self._used = self._total = 0

    def distances(self, objects: np.ndarray) -> np.ndarray:
        """For each request, the least capacity at which LRU would hit; 0 for an object's first."""
        distances, self._used, self._total = _distances(
            objects, self._weight, self._tree, self._slot_of, self._owner, self._used, self._total
        )
        return distances
