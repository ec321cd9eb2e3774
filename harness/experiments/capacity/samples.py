"""Samples of a trace's objects, each of which a scaled-down cache treats as the whole would.

Paper: Waldspurger, Saemundsson, Ahmad and Park, "Cache Modeling and Optimization using Miniature
Simulations", USENIX ATC 2017.
Departures: what is hashed is an object's rank by size and popularity, not its name, so that each
sample has its due share of every kind of object. An object too large for the scaled-down cache is
sampled more often and shrunk to match, which keeps both the room and the traffic that it takes.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from harness.core.trace import Trace
from harness.jit.intrinsics import preload
from harness.jit.loops import loop
from harness.traces.numbering import LOOK_AHEAD
from harness.traces.parts import Part, cut_out, read

SAMPLES = 4
_COUNTED = 30_000_000
_TURN = 2**32
_GOLDEN = np.uint32(0x9E3779B9)  # Even a few multiples of this are evenly spread.


class Scale(NamedTuple):
    rate: float
    """The chance that an ordinary object is in a sample: at most 1 / SAMPLES."""
    largest: float = np.inf
    """Objects above this many bytes are shrunk towards it."""

    def covers(self, other: "Scale") -> bool:
        """Whether the samples at this scale contain those at `other`."""
        return self.rate >= other.rate and self.rate / self.largest >= other.rate / other.largest


class Sample(NamedTuple):
    trace: Part
    warmup_requests: int
    surplus: float
    """The share of its repeated requests that are there only because large objects are favoured."""


class _Drawn(NamedTuple):
    """A sample before it is shrunk, with its objects' ids in the whole trace."""

    trace: Part
    warmup_requests: int
    objects: np.ndarray


class Sampler:
    """Draws `SAMPLES` samples at any scale. Going from large to small reads the trace once."""

    def __init__(
        self,
        trace: Trace,
        sizes: np.ndarray | None,
        warmup_requests: int,
        details: Collection[str],
        seed: int,
    ) -> None:
        self._trace, self._sizes, self._details = trace, sizes, details
        self._warmup_requests = warmup_requests
        self._hashes = _hashed_ranks(_popularity(trace), sizes, seed)
        self._drawn: dict[Scale, list[_Drawn]] = {}

    def samples(self, scale: Scale) -> list[Sample]:
        if scale not in self._drawn:
            self._drawn[scale] = self._draw(scale)
        return [self._shrink(drawn, scale) for drawn in self._drawn[scale]]

    def _shrink(self, drawn: _Drawn, scale: Scale) -> Sample:
        factors = scale.rate / self._chances(scale, drawn.objects)
        if (factors == 1).all():
            return Sample(drawn.trace, drawn.warmup_requests, 0.0)
        repeats = np.bincount(drawn.trace.requests.object) - 1
        surplus = float(repeats @ (1 - factors) / max(repeats.sum(), 1))
        return Sample(drawn.trace.shrunk(factors), drawn.warmup_requests, surplus)

    def _chances(self, scale: Scale, objects: np.ndarray | slice) -> np.ndarray:
        if self._sizes is None or scale.largest == np.inf:
            return np.array([scale.rate])
        return np.clip(scale.rate * self._sizes[objects] / scale.largest, scale.rate, 1)

    def _members(self, scale: Scale, index: int, objects: np.ndarray | slice) -> np.ndarray:
        turned = self._hashes[objects] + np.uint32(index * _TURN // SAMPLES)
        return turned < self._chances(scale, objects) * _TURN

    def _draw(self, scale: Scale) -> list[_Drawn]:
        larger = [each for each in self._drawn if each.covers(scale)]
        if larger:
            sources = self._drawn[min(larger, key=lambda each: (each.rate, -each.largest))]
            return [self._narrow(source, scale, index) for index, source in enumerate(sources)]
        # One bit per sample, so that all the samples cost one look-up per request.
        bits = np.zeros(self._trace.info.objects, np.uint8)
        for index in range(SAMPLES):
            bits |= self._members(scale, index, slice(None)).astype(np.uint8) << index

        def rows(objects: np.ndarray) -> list[np.ndarray]:
            in_any = np.flatnonzero((found := _bits_of(objects.astype(np.int32), bits)) > 0)
            found = found[in_any]
            return [in_any[found & (1 << index) > 0] for index in range(SAMPLES)]

        parts = cut_out(self._trace, lambda chunk, _: rows(chunk.object), self._details)
        return [_Drawn(p, p.among_first(self._warmup_requests), p.objects) for p in parts]

    def _narrow(self, source: _Drawn, scale: Scale, index: int) -> _Drawn:
        kept = self._members(scale, index, source.objects)
        [part] = cut_out(
            source.trace, lambda chunk, _: [np.flatnonzero(kept.take(chunk.object))], self._details
        )
        return _Drawn(part, part.among_first(source.warmup_requests), source.objects[part.objects])


@loop
def _bits_of(objects: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """`bits[objects]`, but faster where `bits` does not fit the processor's cache."""
    found = np.empty(len(objects), np.uint8)
    for at in range(len(objects)):
        preload(bits, objects[min(at + LOOK_AHEAD, len(objects) - 1)])
        found[at] = bits[objects[at]]
    return found


def _popularity(trace: Trace) -> np.ndarray:
    """The number of requests for each object. It only ranks them, so a long trace is read in
    part."""
    counts, stride = np.zeros(trace.info.objects, np.int32), 1 + trace.info.requests // _COUNTED
    for chunk in read(trace, times=False):
        np.add.at(counts, chunk.object[::stride], np.int32(1))
    return counts


def _hashed_ranks(counts: np.ndarray, sizes: np.ndarray | None, seed: int) -> np.ndarray:
    """One uint32 per object, spread evenly over any group of objects of similar size and
    popularity."""
    kinds = (np.log2(counts + 1, dtype=np.float32) * 8).astype(np.uint16)
    if sizes is not None:
        kinds += (np.log2(sizes, dtype=np.float32) * 2).astype(np.uint16) << 9
    hashes = np.empty(len(kinds), np.uint32)
    start = np.random.default_rng(seed).integers(_TURN, dtype=np.uint32)
    ranks = np.arange(len(kinds), dtype=np.uint32)
    hashes[np.argsort(kinds, kind="stable")] = ranks * _GOLDEN + start
    return hashes
