"""A set of integers that finds its largest in a few steps, however many it holds."""

import numpy as np

from harness.engine.compiler import Ints, Struct, UInt32s, compiled
from harness.engine.compiler.intrinsics import float_bits


@compiled(boundscheck=False)
class BitTree(Struct):
    """Integers from 0 to `limit` - 1. Level 0 has a bit for each, and every level above has a bit
    for each word of 32 bits below it, set if that word is not zero."""

    words: UInt32s
    starts: Ints
    """Where each level begins in `words`. The last level is one word."""

    def __init__(self, limit: int) -> None:
        lengths = [limit // 32 + 1]
        while lengths[-1] > 1:
            lengths.append((lengths[-1] + 31) // 32)
        self.words, self.starts = np.zeros(sum(lengths), np.uint32), np.cumsum([0, *lengths[:-1]])

    def add(self, number: int) -> None:
        for level in range(len(self.starts)):
            at = self.starts[level] + (number >> 5)
            before = np.int64(self.words[at])
            self.words[at] = before | 1 << (number & 31)
            if before:
                break
            number >>= 5

    def remove(self, number: int) -> None:
        for level in range(len(self.starts)):
            at = self.starts[level] + (number >> 5)
            after = np.int64(self.words[at]) & ~(1 << (number & 31))
            self.words[at] = after
            if after:
                break
            number >>= 5

    def largest(self) -> int:
        """The set must not be empty."""
        number = 0
        for level in range(len(self.starts) - 1, -1, -1):
            word = self.words[self.starts[level] + number]
            # A float's exponent is the place of its highest bit.
            number = 32 * number + (float_bits(float(word)) >> 52) - 1023
        return number
