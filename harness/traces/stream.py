"""What every source of requests hands to the store's writer."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import polars as pl

NS = 10**9
MAX_YEARS = 250  # Nanoseconds in an int64 span 292.
MAX_SECONDS = MAX_YEARS * 365 * 86400


class Batch(NamedTuple):
    """Requests, with one entry a request in each column. A column that is lacking is None."""

    object: np.ndarray
    """Non-negative integer codes, as are `viewer` and `video`."""
    time: np.ndarray | None = None
    """int64 nanoseconds or float64 seconds, from any origin."""
    size: np.ndarray | None = None
    """int64 bytes; 0 where unknown."""
    lifetime: np.ndarray | None = None
    importance: np.ndarray | None = None
    viewer: np.ndarray | None = None
    video: np.ndarray | None = None
    segment: np.ndarray | None = None

    def columns(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self._asdict().items() if values is not None}

    def take(self, rows: np.ndarray | slice) -> "Batch":
        return Batch._make(None if values is None else values[rows] for values in self)


@dataclass
class Stream:
    batches: Iterable[Batch]
    """In time order, all with the same columns."""
    labels: "Callable[[np.ndarray], pl.Series] | None" = None
    """The ids that object codes stand for. Without it the codes are the labels."""
    requests: int | None = None
    """How many to expect, for the progress bar."""
    synthetic: bool = False
    defaults: Mapping[str, Any] = field(default_factory=dict)
    largest_size: bool = False
    """An object takes its largest size, not its first."""
    origin_ns: int = 0
    """The source's own clock at time 0 of the batches."""
    report: dict[str, Any] = field(default_factory=dict)
    """What reading did. The writer adds what it finds about sizes."""
