"""Fetches an object's records from memory a few requests before they are used."""

from typing import Annotated

import numpy as np

from harness.engine.compiler import Struct, compiled, python, record
from harness.engine.compiler.intrinsics import preload_address

LOOK_AHEAD = 12
ARRAY = record(address=np.int64, stride=np.int64)
_MOST_ARRAYS = 6


@compiled(boundscheck=False)
class Preloader(Struct):
    """On a large catalogue this about doubles the speed. A policy cannot see the hint."""

    arrays: Annotated[np.ndarray, ARRAY]

    @python
    def watch(self, *arrays: np.ndarray) -> None:
        """Each is indexed by object. One that fits in the processor's own cache is left out."""
        rows = [(a.ctypes.data, a.strides[0]) for a in arrays if a.nbytes > 2**18]
        self.arrays = np.array(self.arrays.tolist() + rows, ARRAY)

    def fetch(self, obj: int) -> None:
        arrays = self.arrays
        for k in range(_MOST_ARRAYS):  # A fixed count unrolls into straight code.
            if k == len(arrays):
                break
            preload_address(arrays[k].address + arrays[k].stride * obj)
