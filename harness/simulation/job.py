"""One replay: its key, and the record that it yields."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from harness.core.admission import parse_filter
from harness.core.errors import InputError
from harness.core.sources import source_digest
from harness.core.trace import Trace
from harness.engine.admission import FILTERS
from harness.engine.http.assumptions import ignored_by
from harness.engine.http.log_traffic import traffic_of
from harness.engine.network.parent import traffic_at_parent
from harness.engine.network.replay import NetworkReplay
from harness.engine.observers import Observer
from harness.engine.replay import NodeResult, NodeSpec, Replay, served
from harness.engine.traffic import Traffic
from harness.policies.registry import Choice
from harness.results.environment import describe_environment
from harness.results.run import Run
from harness.simulation.bill import Tariff
from harness.simulation.breakdown import Breakdown
from harness.simulation.fleet.actions import banned
from harness.simulation.fleet.compose import Fleet, FleetResult
from harness.simulation.fleet.topology import Topology, parent_policy
from harness.simulation.idle_rules import idle_rule_notes
from harness.simulation.incidents import incidents
from harness.simulation.self_check import beside_the_log
from harness.simulation.setting import Setting
from harness.sites.loading import site_of
from harness.traces.parts import name_hashes
from harness.traces.readers import sanity_checks

__all__ = ["Job", "Setting"]

_LACKS_THE_POLICY = (
    "{} itself evicts only by LRU, so a gain from another policy needs another server. "
    "`harness advise` finds the edits that this one can make."
)


@dataclass(frozen=True)
class Job:
    trace: Trace
    policy: Choice
    setting: Setting
    seed: int = 0
    one_core: bool = False
    by: tuple[str, ...] = ()
    decisions: str | None = None
    is_one_of_many: bool = False

    @property
    def key(self) -> str:
        """A digest of all that decides the run: its inputs, and the code that makes its record."""
        info, rules = self.trace.info, self.setting.rules
        parts = [
            *(info.content_hash, info.details_hash, info.start_s, info.time_step_s, info.warnings),
            *(self.seed, self.setting.warmup_requests, rules.to_dict(), self.setting.capacity),
            *_identity(self.policy),
            *_identity(parent_policy(rules, self.policy)),
            *(self.by, info.changes, info.earlier_requests, source_digest(__name__)),
        ]
        classes = self.policy.cls, parent_policy(rules, self.policy).cls
        is_ours = all(cls.__module__.startswith("harness.") for cls in classes)
        named = rules.nodes or rules.route or rules.config or rules.parent_config or rules.event
        if self.by or named or not is_ours:
            # The trace's hashes leave out the objects' names, which groups, routes, bans and keys
            # depend on, and which a user's policy may read.
            parts.append(hashlib.sha256(name_hashes(self.trace).tobytes()).hexdigest())
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]

    def simulate(self) -> NodeResult:
        """The result of the one cache, or of all the edges together."""
        return self.replay().edges

    def replay(self, observers: Sequence[Observer] = ()) -> FleetResult:
        replay = self.start(observers)
        if isinstance(replay, Replay):
            return FleetResult(replay.finish())
        return self._fleet.read(replay.finish(), self.policy.label)

    def start(
        self, observers: Sequence[Observer] = (), common_ids: bool = False
    ) -> Replay | NetworkReplay:
        """The replay, before its first request. Even a built-in policy gets `common_ids`."""
        topology, spec, policy = self._topology, self._spec, self.policy
        options: dict[str, Any] = {
            "warmup_requests": self.setting.warmup_requests,
            "seed": self.seed,
        }
        if topology.is_one_cache and not topology.actions and len(site_of(spec.rules).zone) < 2:
            options |= {"one_core": self.one_core, "is_one_of_many": self.is_one_of_many}
            return Replay(self.trace, spec, observers=observers, **options)
        is_ours = policy.cls.__module__.startswith("harness.")
        common_ids = common_ids or not is_ours or getattr(policy.params, "share", False)
        return NetworkReplay(
            self._fleet.layout(self.seed, common_ids), observers=observers, **options
        )

    @property
    def _spec(self) -> NodeSpec:
        policy, setting = self.policy, self.setting
        return NodeSpec(policy.cls, setting.capacity, setting.rules, policy.params)

    @property
    def _fleet(self) -> Fleet:
        rules = self.setting.rules
        at_parent = parent_policy(rules, self.policy)
        return Fleet(self._traffic(), self._topology, rules, self._spec, at_parent)

    @cached_property
    def _topology(self) -> Topology:
        return Topology.of(self.trace, self.setting.rules)

    def _traffic(self) -> Traffic:
        return traffic_of(served(self.trace, self.setting.rules), self.setting.rules)

    def run(self) -> Run:
        """Replay, and return the record without storing it."""
        key, (fleet, groups) = self.key, self._observed_replay()
        info, setting, policy = self.trace.info, self.setting, fleet.edges.policy
        positions = fleet.event_positions
        run = Run(
            **fleet.measures(info, setting.rules),
            trace=info.name,
            policy=self.policy.name,
            params=self.policy.params.model_dump(mode="json"),
            capacity=setting.capacity.amount,
            seed=self.seed,
            rules=setting.rules,
            label=self.policy.label,
            policy_spec=self.policy.spec,
            role=policy.role,
            capacity_unit=setting.capacity.unit,
            capacity_spec=setting.capacity_spec,
            warmup_requests=setting.warmup_requests,
            warmup_spec=setting.warmup_spec,
            synthetic=info.synthetic,
            changes=list(info.changes),
            incidents=incidents(fleet.edges, setting.rules, self._topology.actions, positions),
            learns=self.policy.cls.learns,
            is_random=self._is_random(),
            is_tuned_here=info.name.partition(":")[0] in self.policy.cls.tuned_on,
            notes=[*policy.notes, *self._notes_on_the_trace()],
            trace_label=info.label,
            key=key,
            trace_hash=info.content_hash,
            policy_hash=self.policy.source_hash,
            created=datetime.now(UTC).isoformat(timespec="microseconds"),
            environment=describe_environment(),
            events=policy.events,
            groups=groups,
        )
        return beside_the_log(self._priced(run, fleet), self.trace, fleet.edges.as_logged)

    def _is_random(self) -> bool | None:
        rules = self.setting.rules
        classes = [self.policy.cls, parent_policy(rules, self.policy).cls]
        classes += [FILTERS[parse_filter(rules.admit).name]] if rules.admit else []
        if rules.route == "random" or any(cls.is_random or cls.learns for cls in classes):
            return True
        return False if all(cls.__module__.startswith("harness.") for cls in classes) else None

    def _observed_replay(self) -> tuple[FleetResult, list[dict[str, Any]]]:
        """Replay with the observers that `by` and `decisions` ask for. Returns the groups too."""
        unscored, observers = self.setting.warmup_requests, list[Observer]()
        breakdown = Breakdown(self._traffic(), self.by, unscored) if self.by else None
        with ExitStack() as files:
            if self.decisions:
                from harness.simulation.decisions import decision_file

                file = decision_file(Path(self.decisions), self._traffic(), unscored)
                observers.append(files.enter_context(file))
            fleet = self.replay([*observers, breakdown] if breakdown else observers)
            if self.decisions and fleet.edges.policy.solved_hits is not None:
                label = self.policy.label
                raise InputError(f"{label} is calculated, not replayed, and decides nothing.")
        return fleet, breakdown.groups() if breakdown else []

    def _priced(self, run: Run, fleet: FleetResult) -> Run:
        tariff = Tariff.of(self.trace, run.rules, run.room, run.warmup_requests)
        if tariff is None or run.origin_requests is None or run.origin_bytes is None:
            return run
        policies = self.policy, parent_policy(run.rules, self.policy)
        if any(policy.cls.unbounded for policy in policies) and tariff.prices.storage:
            return run  # It has no capacity to charge for.
        cost = tariff.monthly(run.origin_requests, run.origin_bytes, run.room)
        notes = [*run.notes, *tariff.cautions(), *tariff.cold_starts(fleet, run.room)]
        return replace(run, cost_per_month=cost, notes=notes)

    def _notes_on_the_trace(self) -> list[str]:
        info, rules = self.trace.info, self.setting.rules
        notes = [*info.warnings, *ignored_by(self.trace, rules)]
        if rules.preset in ("nginx", "varnish") and self.policy.name != "lru":
            notes += [_LACKS_THE_POLICY.format(rules.preset)] * (not self.policy.cls.offline)
        notes += idle_rule_notes(info, rules, self.setting.capacity)
        notes += sanity_checks.of_latency(info.time_step_s, rules.fetch_latency * rules.time_scale)
        notes += traffic_of(self.trace, rules).notes if rules.needs_proxy else ()
        if rules.parent_config:
            above = traffic_at_parent(self._traffic(), rules).notes
            notes += [f"At the parent: {note}" for note in above if note not in notes]
        bans = (event for event in rules.events if event.kind == "ban")
        idle = (event.text for event in bans if not banned(event, self._traffic()).any())
        return [*notes, *(f"--event {text} matches no object of the trace." for text in idle)]


def _identity(policy: Choice) -> list[Any]:
    params = policy.params.model_dump(mode="json")
    model = Path(params.get("load") or "")
    digest = hashlib.sha256(model.read_bytes()).hexdigest() if model.is_file() else None
    return [policy.name, params, policy.source_hash, digest]
