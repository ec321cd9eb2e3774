"""`NetworkReplay`: a network of caches on one trace, run at once or a stretch at a time."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.core.errors import InputError
from harness.engine.building import Unit
from harness.engine.feeding import Batch, Feeder, of_exchanges
from harness.engine.network import linking
from harness.engine.network.layout import THE_PARENT, Action, Layout, Tier
from harness.engine.network.loop import Network
from harness.engine.network.members import Members
from harness.engine.network.parent import SPAN, asked_of_parent
from harness.engine.network.shares import Share, Shares
from harness.engine.observers import Observer
from harness.engine.policy import Policy
from harness.engine.result import NodeResult, window_ends
from harness.engine.stepping import Stepped
from harness.engine.stopwatch import LEAST_SAMPLES, SAMPLES
from harness.engine.traffic import EXCHANGE, LOOKUP, Traffic
from harness.jit.decorators import working_ns


@dataclass(frozen=True)
class NetworkResult:
    edges: NodeResult
    """The edges added up, as if they were one cache. Its policy is that of the busiest."""
    each_edge: dict[int, np.ndarray]
    """The scored `TALLY` rows of each edge that had a request."""
    parent: NodeResult | None
    action_positions: list[int]
    """How many requests came before each of the layout's actions."""
    has_whole_waits: bool
    """False if the histogram of waits lacks the parent's part of them."""


class NetworkReplay(Stepped[NetworkResult]):
    """An edge that never gets a request is not built, and so costs nothing."""

    def __init__(
        self,
        layout: Layout,
        *,
        warmup_requests: int = 0,
        seed: int = 0,
        observers: Sequence[Observer] = (),
        only_records: bool = False,
    ) -> None:
        """With `only_records`, the parent is not run, and what it is asked is written down."""
        started_ns, tier, rules = working_ns(), layout.each_edge, layout.rules
        super().__init__(tier.traffic.logged, rules, observers)
        self._layout, self._warmup_requests, self._seed = layout, warmup_requests, seed
        self._actions, self._zones = deque(layout.actions), len(tier.zones)
        self._first_parent = layout.edges * self._zones
        times_s = [action.begins_s * rules.time_scale for action in layout.actions]
        self._shares = shares = Shares(
            tier.traffic,
            self._nodes_of,
            self._first_parent,
            layout.common_ids,
            warmup_requests,
            times_s,
        )
        positions = shares.positions[shares.positions > 0]
        changes = sorted({*tier.traffic.info.changes, *positions.tolist()})
        self._ends = np.union1d(window_ends(self.requests, warmup_requests, changes), positions)
        self.units: dict[int, Unit] = {}
        unscored = self._build_edges()
        foresees = bool(layout.parent and layout.parent.zones[0].policy.offline)
        asked = self._parents_future() if foresees and not only_records else None
        if layout.parent:
            unscored |= self._build_parent(layout.parent, asked)
        proxies = {number: unit.proxy for number, unit in self.units.items() if unit.proxy}
        self._clock = self._members = Members(proxies, shares.ids, self._zones, self._first_parent)
        journal = self._dispatcher.journal if self._dispatcher else None
        self._upstream = upstream = linking.link(layout, self._members, self.units, journal)
        upstream.answers_at_once, upstream.only_records = foresees, only_records
        upstream.expected = np.zeros(0, EXCHANGE) if asked is None else asked[0]
        self._network = Network(upstream, layout.spreads_purges)
        self._replay_ns += working_ns() - started_ns
        self._start_policies(unscored)

    @property
    def policies(self) -> list[Policy]:
        return [unit.policy for unit in self._edges().values()]

    # Building

    def _nodes_of(self, rows: np.ndarray) -> np.ndarray:
        edges = self._layout.route(rows).astype(np.int32)
        if self._zones == 1:
            return edges
        zones = self._layout.each_edge.zone_of_location[rows["location"]]
        return (edges * self._zones + zones).astype(np.int32)

    def _build_edges(self) -> dict[int, int]:
        """Returns how many lookups of each node are in the warm-up, as does `_build_parent`."""
        shares, like = self._shares, None
        active = np.flatnonzero(shares.logged).tolist()
        samples = max(SAMPLES // len(active), LEAST_SAMPLES)
        for number in active:
            spec = self._layout.each_edge.zones[number % self._zones]
            unit = Unit(shares.of(number), spec, self._ends, self._warmup_requests, like, samples)
            self.units[number] = like = unit
        return {number: int(shares.unscored[number]) for number in active}

    def _build_parent(self, tier: Tier, asked: tuple[np.ndarray, int] | None) -> dict[int, int]:
        locations, like, unscored = tier.traffic.locations.copy(), None, {}
        if not self._layout.rules.parent_config:
            locations["coalesces"], locations["locks"], locations["min_uses"] = True, False, 1
        for zone, spec in enumerate(tier.zones):
            # An online policy is told of as long a warm-up as the edges' misses could make.
            rows, lookups = np.zeros(0, EXCHANGE), tier.traffic.info.requests
            number, warm = self._first_parent + zone, int(self._shares.unscored.sum())
            if asked is not None:
                is_own = tier.zone_of_location[asked[0]["location"]] == zone
                is_lookup = is_own & (asked[0]["kind"] == LOOKUP)
                rows, lookups = asked[0][is_own], int(is_lookup.sum())
                warm = int(is_lookup[: asked[1]].sum())
                spec = spec if lookups else replace(spec, policy=Policy, params=None)
            share = Share(tier.traffic, None, lookups, rows.copy, locations)
            self.units[number] = like = Unit(share, spec, self._ends, self._warmup_requests, like)
            unscored[number] = warm
        return unscored

    def _start_policies(self, unscored: dict[int, int]) -> None:
        lacks_ids = self._layout.common_ids and not self._shares.ids.are_common
        fleet = linking.NoFleet() if lacks_ids else {}
        with self._running_policy():
            for number, unit in self._running_units().items():
                self._members.entered = number
                is_edge = number < self._first_parent
                unit.start_policy(unscored[number], self._seed, fleet if is_edge else None)
        self.policy = self.units[int(self._shares.logged.argmax())].policy
        if lacks_ids:
            self.policy.note(linking.OWN_IDS)
        for unit in self._parents() if self.is_replayed else ():
            if unit.policy.solved_hits is not None:
                name = unit.policy.name
                raise InputError(f"{name} is calculated, not replayed, so it is no parent.")

    def _parents_future(self) -> tuple[np.ndarray, int]:
        """All that the parent will be asked, and how many of those rows the warm-up has."""
        options: dict[str, Any] = {"warmup_requests": self._warmup_requests, "seed": self._seed}
        rehearsal = NetworkReplay(self._layout, only_records=True, **options)
        rehearsal.finish()
        recording = rehearsal._upstream.recording
        rows = recording.take(recording.added)
        rows["time"] *= self._layout.rules.time_scale
        return rows, recording.unscored

    def _running_units(self) -> dict[int, Unit]:
        return self._edges() if self._upstream.only_records else self.units

    def _parents(self) -> list[Unit]:
        return [unit for at, unit in self._running_units().items() if at >= self._first_parent]

    def _edges(self) -> dict[int, Unit]:
        return {at: unit for at, unit in self.units.items() if at < self._first_parent}

    # Replaying

    def _make_feeder(self, may_pause: bool) -> Feeder:
        for number, unit in self.units.items():
            unit.node.compile_parts()
            self._members.reschedule(number)
        if any(unit.node.slot_s for unit in self._edges().values()):
            self._upstream.latest.resize(self._layout.each_edge.traffic.info.objects)
        nodes = [unit.node for unit in self.units.values()]
        return Feeder(self._network.replay, self._batches(), self._ends, self._members, nodes)

    def _batches(self) -> Iterator[Batch]:
        traffic, parent = self._layout.each_edge.traffic, self._layout.parent
        for rows in traffic.exchanges():
            if parent:
                above = asked_of_parent(rows, traffic, parent.traffic)
            else:
                above = rows, np.zeros(len(rows), SPAN)
            yield of_exchanges(rows, self._layout.rules.time_scale, self._nodes_of(rows), *above)

    def _steps(self, until_s: float, last: int, may_pause: bool) -> Iterator[int]:
        while self._actions and self._actions[0].begins_s < until_s and self.is_replayed:
            yield from super()._steps(self._actions[0].begins_s, last, may_pause)
            if self.served >= last:
                return
            with self._running_policy():
                self._apply(self._actions.popleft())
        yield from super()._steps(until_s, last, may_pause)

    def _apply(self, action: Action) -> None:
        self._network.advance(action.time_s)
        banned: dict[bool, np.ndarray] = {}
        for number, unit in self.units.items():
            is_parent, share = number >= self._first_parent, unit.trace
            if (THE_PARENT if is_parent else number // self._zones) not in action.targets:
                continue
            assert isinstance(share, Traffic)
            assert unit.proxy
            dropped = np.ones(share.info.objects, np.bool_)
            if action.bans:
                if is_parent not in banned:
                    banned[is_parent] = action.bans(share)
                dropped = banned[is_parent][share.units.owners(share.keys)]
            else:
                unit.proxy.history = np.zeros(len(dropped), unit.proxy.history.dtype)
            self._network.drop_all(number, dropped)
            if is_parent and action.kind in ("down", "up"):
                self._upstream.parent_is_up = action.kind == "up"
            elif action.kind == "down":
                self._members.close(number)
            elif action.kind == "up":
                self._members.reopen(number)

    def _end(self) -> None:
        for number in self._edges():
            self._members.close(number)
        self._network.drain()
        for number, unit in self._running_units().items():
            self._members.entered = number
            unit.finish_policy()

    def _running(self) -> tuple[type[Policy], int]:
        return self.units[self._members.entered].spec.policy, self._members.requests

    def _again_with(self, policy: type[Policy]) -> NetworkResult:
        def changed(tier: Tier) -> Tier:
            own = (replace(z, policy=policy) if z.policy is failed else z for z in tier.zones)
            return tier._replace(zones=list(own))

        layout, failed = self._layout, self._running()[0]
        parent = layout.parent and changed(layout.parent)
        layout = replace(layout, each_edge=changed(layout.each_edge), parent=parent)
        return NetworkReplay(
            layout, warmup_requests=self._warmup_requests, seed=self._seed
        ).finish()

    # The score

    def _score(self) -> NetworkResult:
        edges, policy, rules = self._edges(), self.policy, self._layout.rules
        each_edge: dict[int, np.ndarray] = {}
        for number, unit in edges.items():
            rows, edge = unit.node.tallies[unit.node.first_scored :], number // self._zones
            each_edge[edge] = np.concatenate([each_edge[edge], rows]) if edge in each_edge else rows
        notes = [note for unit in edges.values() for note in unit.policy.notes]
        above = [
            note for unit in self._parents() for note in unit.policy.notes if note not in notes
        ]
        policy.notes = list(dict.fromkeys([*notes, *(f"At the parent: {n}" for n in above)]))
        if not self.is_replayed:
            scored = self._shares.lookups - self._shares.unscored
            policy.solved_hits = sum(
                min(unit.policy.solved_hits or 0, int(scored[at])) for at, unit in edges.items()
            )
        elif policy.role == "bound" and (
            rules.event
            or (self._upstream.has_parent and rules.has_waits)
            or rules.neighbour_latency
        ):
            policy.role = "reference"
        parent = self._sum(self._parents()) if self._parents() and self.is_replayed else None
        whole = self._sum(list(edges.values()), policy)
        whole = replace(
            whole,
            train_s=whole.train_s + (parent.train_s if parent else 0),
            window_times=self._feeder.window_times if self._feeder else (),
        )
        has_whole_waits = not (self._upstream.answers_at_once and rules.downloads_take_time)
        positions = self._shares.positions.tolist()
        return NetworkResult(whole, each_edge, parent, positions, has_whole_waits)

    def _sum(self, units: Sequence[Unit], policy: Policy | None = None) -> NodeResult:
        nodes, policy = [unit.node for unit in units], policy or units[0].policy
        return NodeResult.of(nodes, units[0].proxy, policy, self._ends, self._replay_ns)
