"""The C library's functions on bytes, for the loops of an ingest. None checks its bounds."""

import numpy as np
from numba import types

from harness.jit.loops import loop_part

_memchr = types.ExternalFunction("memchr", types.uintp(types.uintp, types.intc, types.uintp))
_memcpy = types.ExternalFunction("memcpy", types.uintp(types.uintp, types.uintp, types.uintp))
_memcmp = types.ExternalFunction("memcmp", types.intc(types.uintp, types.uintp, types.uintp))


@loop_part
def _address(data: np.ndarray, at: int) -> np.uintp:
    return np.uintp(data.ctypes.data) + np.uintp(at)


@loop_part
def find_byte(data: np.ndarray, byte: int, start: int, end: int) -> int:
    """The first position of `byte` from `start` on, or `end` if it is not there."""
    found = _memchr(_address(data, start), byte, end - start) if start < end else np.uintp(0)
    return int(np.int64(found - _address(data, 0))) if found else end


@loop_part
def copy_bytes(target: np.ndarray, at: int, data: np.ndarray, start: int, length: int) -> None:
    _memcpy(_address(target, at), _address(data, start), length)


@loop_part
def has_same_bytes(one: np.ndarray, at: int, other: np.ndarray, start: int, length: int) -> bool:
    if length > 8:
        return bool(_memcmp(_address(one, at), _address(other, start), length) == 0)
    unlike = 0
    for step in range(length):
        unlike |= one[np.uintp(at + step)] ^ other[np.uintp(start + step)]
    return unlike == 0
