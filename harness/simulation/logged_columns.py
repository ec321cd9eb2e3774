"""Reads a log's own columns, such as the host, for requests in the order that they were served."""

from collections.abc import Iterable

import numpy as np

from harness.core.spool import Spool
from harness.core.trace import Trace
from harness.traces.parts import read


class LoggedColumns:
    def __init__(self, trace: Trace, names: Iterable[str]) -> None:
        """Names of columns that the trace lacks are left out."""
        self.names = own = [name for name in names if name in trace.info.columns]
        self._columns = Spool()
        for chunk in read(trace, own, times=False) if own else ():
            self._columns.add({name: getattr(chunk, name) for name in own})

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The columns at these `positions` of the log. Position -1, a write's, gives 0."""
        return self._columns.take(positions) if self.names else {}
