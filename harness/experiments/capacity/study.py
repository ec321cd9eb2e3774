"""One trace under one set of rules, with the capacity left open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from harness.core.errors import InputError
from harness.core.rules import Capacity, Rules, parse_warmup
from harness.core.trace import Trace
from harness.core.units import MAX_BYTES, Quantity
from harness.engine.http.log_traffic import traffic_of
from harness.engine.replay import served, stored_sizes
from harness.engine.traffic import Traffic
from harness.policies.registry import Choice, choose
from harness.results.capacity import Point
from harness.results.run import CAUSES, Run
from harness.runner.replay import replay, seed_list
from harness.runner.site_logs import LogFiles, open_log
from harness.runner.sweep import check_workers
from harness.runner.tasks import PolicyLike, TraceLike, check_flags, checked_trace_options
from harness.simulation.bill import Tariff
from harness.simulation.fleet.topology import Topology
from harness.simulation.job import Job, Setting

UNITS = ("bytes", "objects")
LONG_REQUESTS = 200_000
"""Below this many requests, a full replay is quicker than sampling."""


class Study:
    """Capacities are amounts of `unit`, for each edge. No full replay is made twice."""

    def __init__(
        self, trace: Trace, setting: Setting, unit: str | None, seed: int, jobs: int | None
    ) -> None:
        self.trace, self.rules, self.seed, self.jobs = trace, setting.rules, seed, jobs
        self._replayed = served(trace, self.rules)
        stored = stored_sizes(self._replayed, self.rules)
        self._bytes = 0 if stored is None else int(stored.sum())
        self.sizes = (
            self._replayed.units.catalogue.size if isinstance(self._replayed, Traffic) else stored
        )
        """The size of each object, indexed by the trace's ids unless objects are sliced."""
        if unit == "bytes" and self.sizes is None and not self.rules.object_size:
            raise InputError(
                f"{trace.info.name} has no sizes here, so its capacities count objects; or give "
                "it --object-size."
            )
        if unit is None:
            unit = "objects" if self.sizes is None else "bytes"
        self.setting = replace(
            setting, capacity=Capacity(1, "bytes" if unit == "bytes" else "objects")
        )
        self.unit = self.setting.capacity.unit
        self.footprint, self.topology = self.footprint_in(self.unit), Topology.of(trace, self.rules)
        self.tariff = Tariff.of(trace, self.rules, self.room(1), setting.warmup_requests)
        self._runs: dict[tuple[int, int], Run] = {}

    @classmethod
    def open(
        cls,
        trace: TraceLike,
        *,
        unit: str | None,
        seed: int | None,
        warmup: Quantity | None,
        rules: str | Rules | None,
        flags: Mapping[str, Any],
        jobs: int | None,
        trace_options: Mapping[str, Any] | None,
        on_note: Callable[[str], None],
    ) -> "Study":
        """The arguments are those of `replay`. They are checked before the trace is read."""
        if unit not in (None, *UNITS):
            raise InputError(f'--unit is "{unit}"; expected bytes or objects.')
        check_flags(rules, flags)
        parse_warmup(warmup or 0)
        check_workers(jobs, None)
        [seed] = seed_list(seed, None)
        opened = open_log(
            trace, LogFiles.of(rules, flags), seed, checked_trace_options(trace_options)
        )
        for note in getattr(opened, "notes", ()):
            on_note(note)
        setting = Setting.resolve(opened, "1B" if unit == "bytes" else "1%", warmup, rules, **flags)
        return cls(opened, setting, unit, seed, jobs)

    def room(self, amount: int) -> Capacity:
        return Capacity(amount, self.unit)

    def footprint_in(self, unit: str) -> int:
        """What all the objects that can be cached take together."""
        objects = self._replayed.info.objects
        if unit == "objects":
            return objects
        return objects * (self.rules.object_size or 1) if self.sizes is None else self._bytes

    def is_quick(self, policy: Choice) -> bool:
        return self.trace.info.requests < LONG_REQUESTS and not policy.cls.learns

    def runs(self, policy: Choice, capacities: Sequence[int]) -> list[Run]:
        new = [each for each in dict.fromkeys(capacities) if (id(policy), each) not in self._runs]
        if new:
            made = replay(
                self.trace,
                policy,
                [self.room(each).spec for each in new],
                seed=self.seed,
                warmup=self.setting.warmup_spec,
                rules=self.rules,
                jobs=self.jobs,
                store=False,
                on_note=lambda _: None,
            )
            self._runs |= {(id(policy), each): run for each, run in zip(new, made, strict=True)}
        return [self._runs[id(policy), each] for each in capacities]

    def run(self, policy: Choice, capacity: int) -> Run:
        return self.runs(policy, [capacity])[0]

    def run_with_room_for_all(self, policy: Choice) -> Run:
        """A run that evicts nothing for lack of room. Overheads can make that take more than
        `footprint`."""
        run = self.run(policy, self.footprint)
        while run.capacity < MAX_BYTES // 4 and (run.evictions or run.miss_causes.get("too_large")):
            larger = self.run(policy, run.capacity * 4)
            if (larger.evictions, larger.hits) == (run.evictions, run.hits):
                break  # The policy evicts by choice, not for lack of room.
            run = larger
        return run

    def miss_causes(self, policy: Choice, capacity: int) -> dict[str, int]:
        """Misses by cause, from a slower replay, for rules under which a run does not count
        them."""
        if not self.topology.is_one_cache or self.rules.config or self.rules.event:
            return {}
        setting = replace(self.setting, capacity=self.room(capacity))
        job = Job(
            traffic_of(served(self.trace, self.rules), self.rules), policy, setting, self.seed
        )
        return dict(zip(CAUSES, job.simulate().misses_by_cause or (), strict=False))

    def facts(self, policy: Choice, any_run: Run) -> dict[str, Any]:
        """The fields that every `Answer` has."""
        without_cache = None
        if self.tariff and any_run.bytes_requested is not None:
            without_cache = self.tariff.monthly(any_run.requests, any_run.bytes_requested, None)
        return {
            "policy": policy.label,
            "trace": self.trace.info.name,
            "trace_label": self.trace.info.label or None,
            "synthetic": self.trace.info.synthetic,
            "rules": self.rules,
            "capacity_unit": self.unit,
            "warmup_requests": self.setting.warmup_requests,
            "seed": self.seed,
            "cost_without_cache": without_cache,
        }


def point_of(run: Run) -> Point:
    return Point(
        run.capacity,
        run.hit_rate,
        run.byte_hit_rate,
        run.origin_requests,
        run.origin_bytes,
        run.cost_per_month,
    )


def choose_all(policy: PolicyLike | Sequence[PolicyLike]) -> list[Choice]:
    """The chosen policies, each once, in the order given."""
    given = [policy] if isinstance(policy, str) or not isinstance(policy, Sequence) else policy
    choices = {(choice.cls, choice.label): choice for choice in map(choose, given)}
    for choice in choices.values():
        if getattr(choice.params, "save", None):
            raise InputError(f"{choice.name}: save= holds one model; use it with `harness replay`.")
    return list(choices.values())
