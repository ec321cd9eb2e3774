"""Estimates of a full replay, from small caches that are each fed a sample of the objects.

A sample says only how many more requests miss at a capacity than with room for everything. What
misses even then comes from one full replay. So a very hot object, which nearly always hits, hardly
matters whether it is sampled or not, and neither do first requests, passes or expiries.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.core import progress
from harness.core.admission import parse_filter
from harness.core.rules import Capacity
from harness.core.trace import DETAILS, Trace
from harness.engine.policy import Policy
from harness.experiments.capacity.samples import SAMPLES, Sample, Sampler, Scale
from harness.experiments.capacity.study import LONG_REQUESTS, Study
from harness.policies.registry import Choice, choose
from harness.results.capacity import Point
from harness.results.run import Run
from harness.runner.workers import cores
from harness.simulation.fleet.compose import FleetResult
from harness.simulation.job import Job

LEAST_HELD = 128
"""Objects that a scaled-down cache has room for. With fewer, policies behave differently."""
LEAST_SAMPLED = 8192
"""Objects in a sample, unless that takes a rate above `_USUAL_RATE`."""
_USUAL_RATE, _HIGHEST_RATE = 1 / 16, 1 / 8
_LARGEST = 16
"""An object of more than this many times the mean size is shrunk."""
_SMALLER = 4
"""The error allows for how far samples this many times smaller disagree."""
_NEAR = 2
"""Capacities within this factor of each other are taken to share one bias."""
_LEAST_BIAS = {"lhd": 0.01}
"""LHD fits its tables to the requests that it sees, so samples of every size are off alike. This
much covered that on public traces; see docs/evidence.md."""
_STUDENT = 3.182  # For 95%, from four samples.
_ROOM_FOR_ALL = 2**61
_SPECIALISED_REQUESTS = 20_000_000
"""The samples of so long a trace add up to enough requests to repay a specialised loop."""
_REQUEST_COUNTS = ("window", "half_life", "history")
"""Parameters of policies that count requests if they are above 1."""

# What is counted of a replay, as indices of a vector.
_MISSED, _BYTES_MISSED, _SENT, _BYTES_SENT = range(4)


class _Estimate(NamedTuple):
    point: Point
    spread: np.ndarray
    """For each rate, the 95% interval that the differences between samples give."""
    bias: np.ndarray
    """For each rate, how far smaller samples disagree, which shows the bias of scaling down."""

    def allowing_for(self, bias: np.ndarray) -> Point:
        return replace(self.point, error=float((self.spread + bias).max()))


class SampledReplay:
    def __init__(self, study: Study, max_error: float) -> None:
        self._study, self._max_error = study, max_error
        self._keeper = choose("fifo")
        self._samples: dict[Scale, list[tuple[Sample, FleetResult]]] = {}

    def obstacle(self, policy: Choice) -> str | None:
        """Why sampling would be unsound or pointless, if it would."""
        study, rules = self._study, self._study.rules
        if study.trace.info.requests < LONG_REQUESTS:
            return f"the trace has under {LONG_REQUESTS:,} requests"
        if rules.backhaul or rules.max_downloads:
            return "downloads compete for the backhaul or for connections, and a sample's would not"
        if rules.follows_http and (rules.config or "vary" in study.trace.info.columns):
            return "keys and zones may merge or split the objects that a sample would choose"
        if rules.parent_config or rules.event or rules.warmup_trace:
            return "a parent's own keys, events and earlier logs do not carry over to a sample"
        if rules.max_objects or rules.nuke_limit:
            return "limits on the number of objects or evictions do not scale down"
        if rules.slice:
            return "slices of one object come and go together"
        if rules.admit and parse_filter(rules.admit).name in ("size", "adaptsize"):
            return "the filter decides by size, and samples shrink the largest objects"
        if rules.follows_http and study.trace.writes() is not None:
            return "samples leave out the trace's writes"
        parent = [choose(rules.parent_policy)] if rules.parent_policy else []
        return next(filter(None, map(_needs_it_all, [policy, *parent])), None)

    def points(self, policy: Choice, capacities: Sequence[int]) -> dict[int, Point]:
        """The estimate at each capacity, except those where no sample is accurate enough."""
        found = {}
        with progress.task(f"{policy.label}: sampled capacities", len(capacities)) as advance:
            for capacity in capacities:
                if estimate := self._estimate(policy, capacity):
                    found[capacity] = estimate
                advance(1)
        points = {}
        for capacity, estimate in found.items():
            # Two scales can agree by chance where both are off, but seldom at its neighbours too.
            near = [each.bias for at, each in found.items() if 1 / _NEAR < at / capacity < _NEAR]
            if (point := estimate.allowing_for(np.max(near, 0))).error <= self._max_error:
                points[capacity] = point
        return points

    def point(self, policy: Choice, capacity: int) -> Point | None:
        estimate = self._estimate(policy, capacity)
        return estimate.allowing_for(estimate.bias) if estimate else None

    def _estimate(self, policy: Choice, capacity: int) -> _Estimate | None:
        """The estimate at the lowest sampling rate that keeps within the error allowed, if any."""
        rate = self._least_rate(capacity)
        while rate <= _HIGHEST_RATE:
            excess = 2.0
            if estimate := self._estimate_at(policy, capacity, rate):
                error = estimate.allowing_for(estimate.bias).error
                if error <= self._max_error:
                    return estimate
                excess = error / max(self._max_error, 1e-9)
            # An error falls about as the root of the rate.
            rate *= 2 ** math.ceil(math.log2(max(excess**2, 2)))
        return None

    @cached_property
    def unlimited(self) -> Run:
        """The full replay in which every cache has room for everything."""
        study = self._study
        return self._job(study.trace, study.setting.warmup_requests, self._keeper, None).run()

    @cached_property
    def _sampler(self) -> Sampler:
        study, rules = self._study, self._study.rules
        details = DETAILS if rules.follows_http else ["node"] * (rules.route == "node")
        sizes = study.sizes if study.unit == "bytes" else None
        return Sampler(study.trace, sizes, study.setting.warmup_requests, details, study.seed)

    def _least_rate(self, capacity: int) -> float:
        study, parent = self._study, self._study.topology.parent
        objects = study.footprint_in("objects")
        held = capacity * objects / study.footprint
        if parent:
            held = min(held, parent.amount * objects / study.footprint_in(parent.unit))
        rate = max(LEAST_HELD / held, min(LEAST_SAMPLED / objects, _USUAL_RATE))
        return 2.0 ** math.ceil(math.log2(rate))

    def _estimate_at(self, policy: Choice, capacity: int, rate: float) -> _Estimate | None:
        losses = self._losses(policy, capacity, self._scale(rate, _LARGEST))
        smaller = self._losses(policy, capacity, self._scale(rate / _SMALLER, _LARGEST / _SMALLER))
        if losses is None or smaller is None:
            return None
        best, loss = self.unlimited, losses.mean(0)
        wholes = np.array([best.requests, best.bytes_requested or 1], np.float64)
        missed = [_MISSED, _BYTES_MISSED]
        spread = _STUDENT * losses.std(0, ddof=1)[missed] / math.sqrt(SAMPLES) / wholes
        bias = abs(loss - smaller.mean(0))[missed] / wholes
        if losses.any():
            bias = bias.clip(_LEAST_BIAS.get(policy.name, 0))
        rates = [best.hit_rate, best.byte_hit_rate or 0] - loss[missed] / wholes
        sent = max(round((best.origin_requests or 0) + loss[_SENT]), 0)
        bytes_sent = max(round((best.origin_bytes or 0) + loss[_BYTES_SENT]), 0)
        tariff = self._study.tariff
        cost = tariff.monthly(sent, bytes_sent, self._study.room(capacity)) if tariff else None
        hit_rate, byte_hit_rate = rates.clip(0, 1).tolist()
        point = Point(capacity, hit_rate, byte_hit_rate, sent, bytes_sent, cost, sample_rate=rate)
        return _Estimate(point, spread, bias)

    def _losses(self, policy: Choice, capacity: int, scale: Scale) -> np.ndarray | None:
        """A row for each sample: what the whole loses for want of room. None if one is empty."""
        rate, rows, samples = scale.rate, [], self._samples_at(scale)
        jobs = [self._job(s.trace, s.warmup_requests, policy, capacity, rate) for s, _ in samples]
        for (sample, unlimited), limited in zip(samples, self._replayed(jobs), strict=True):
            loss = _counts(limited) - _counts(unlimited)
            # The bytes of a shrunk object are right as they are, but its requests are too many.
            # They are taken to be lost as often as bytes are.
            lost_share = loss[_BYTES_MISSED] / max(unlimited.edges.totals["bytes_hit"], 1)
            surplus = sample.surplus * unlimited.edges.totals["hits"] * lost_share
            loss[[_MISSED, _SENT]] *= max(1 - surplus / max(loss[_MISSED], 1), 0)
            rows.append(loss / rate)
        return np.array(rows) if len(rows) == SAMPLES else None

    def _scale(self, rate: float, mean_sizes: float) -> Scale:
        study = self._study
        if study.unit == "objects" or study.sizes is None:
            return Scale(rate)
        return Scale(rate, mean_sizes * study.footprint / study.footprint_in("objects"))

    def _samples_at(self, scale: Scale) -> list[tuple[Sample, FleetResult]]:
        """The samples at this scale, each with the result of its replay in an unlimited cache."""
        if scale not in self._samples:
            drawn = self._sampler.samples(scale)
            drawn = [each for each in drawn if each.trace.info.requests > each.warmup_requests]
            jobs = [self._job(s.trace, s.warmup_requests, self._keeper, None) for s in drawn]
            self._samples[scale] = list(zip(drawn, self._replayed(jobs), strict=True))
        return self._samples[scale]

    def _replayed(self, jobs: Sequence[Job]) -> list[FleetResult]:
        """A specialised loop lets other threads run. A user's policy may not expect them."""
        if not all(job.is_one_of_many and _is_ours(job) for job in jobs):
            return [job.replay() for job in jobs]
        with ThreadPoolExecutor(self._study.jobs or cores()) as threads:
            return list(threads.map(Job.replay, jobs))

    def _job(
        self,
        trace: Trace,
        warmup_requests: int,
        policy: Choice,
        capacity: int | None,
        rate: float = 1.0,
    ) -> Job:
        """With no `capacity`, every cache has room for everything."""

        def scaled(room: Capacity) -> Capacity:
            return room._replace(
                amount=max(round(room.amount * rate), 1) if capacity else _ROOM_FOR_ALL
            )

        study, rules, parent = self._study, self._study.rules, self._study.topology.parent
        rules = replace(
            rules,
            price=None,
            nodes=None if rules.route == "node" else rules.nodes,  # A sample may lack one.
            parent=scaled(parent).spec if parent else None,
            parent_policy=rules.parent_policy if capacity else None,
            # TinyLFU sizes its sketch by the capacity, and refuses nothing while there is room.
            admit=rules.admit
            if capacity or not (rules.admit or "").startswith("tinylfu")
            else None,
        )
        room = scaled(study.room(capacity or 1))
        setting = replace(
            study.setting, rules=rules, capacity=room, warmup_requests=warmup_requests
        )
        is_one_of_many = study.trace.info.requests >= _SPECIALISED_REQUESTS
        return Job(trace, policy, setting, study.seed, is_one_of_many=is_one_of_many)


def _is_ours(job: Job) -> bool:
    return job.policy.cls.__module__.startswith("harness.") and not job.setting.rules.parent_policy


def _counts(outcome: FleetResult) -> np.ndarray:
    totals = outcome.edges.totals
    missed = (
        outcome.edges.requests - totals["hits"],
        totals["bytes_requested"] - totals["bytes_hit"],
    )
    return np.array([*missed, *outcome.origin], np.float64)


def _needs_it_all(policy: Choice) -> str | None:
    cls, params = policy.cls, policy.params.changed()
    if cls.learns:
        return f"{policy.label} would learn less from a sample"
    if cls.decides_in_slots or cls.on_wake is not Policy.on_wake:
        return f"{policy.label} acts by the clock, which a sample does not scale"
    if cls.offline:
        return f"{policy.label} is a reference policy, which must be exact"
    if counted := [name for name in _REQUEST_COUNTS if _is_count(params.get(name))]:
        return f"the {counted[0]} of {policy.label} counts requests, of which a sample has fewer"
    return None


def _is_count(value: object) -> bool:
    """A user's policy may give any of these names to something else."""
    return isinstance(value, int | float) and value > 1
