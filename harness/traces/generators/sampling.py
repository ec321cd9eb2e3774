"""Random draws that need no table of the catalogue, however large it is."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def zipf_ranks(random: np.random.Generator, objects: int, alpha: float, tries: int) -> np.ndarray:
    """Ranks from 1 to `objects` with weight rank^-alpha; a few in a hundred tries give none.

    Rejection-inversion: Hörmann and Derflinger, ACM TOMACS 6(3), 1996. A point is drawn under
    the curve x^-alpha, and kept if it falls in the part of its rank's strip whose area is the
    rank's weight.
    """
    power = 1 - alpha

    def area(x: Any) -> Any:
        return np.expm1(power * np.log(x)) / power if power else np.log(x)

    def inverse(y: Any) -> Any:
        return np.exp(np.log1p(np.maximum(power * y, 1e-16 - 1)) / power if power else y)

    y = random.uniform(area(1.5) - 1, area(objects + 0.5), tries)
    x = inverse(y)
    ranks = np.clip(np.floor(x + 0.5), 1, objects)
    # Nearly all of a strip is kept, so only points near its left edge need the exact test. Past
    # a million the rejected part is under 1e-11 of a strip, and rounding would decide instead.
    sure_within = 2 - inverse(area(2.5) - 2.0**-alpha)
    unsure = np.flatnonzero((ranks - x > sure_within) & (ranks < 1e6))
    rejected = y[unsure] < area(ranks[unsure] + 0.5) - ranks[unsure] ** -alpha
    return np.delete(ranks, unsure[rejected]).astype(np.int64)


def uniform_by_id(ids: np.ndarray, seed: Sequence[int]) -> np.ndarray:
    """A number in [0, 1) that depends only on the id and the seed (the SplitMix64 sequence)."""
    start = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    bits = start + ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> 31)) >> 11) / 2.0**53
