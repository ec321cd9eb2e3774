"""Lays out the network that the rules ask for, and reads its result tier by tier."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from harness.core.rules import Capacity, Rules
from harness.core.trace import TraceInfo
from harness.engine.building import NodeSpec
from harness.engine.network.layout import Layout
from harness.engine.network.parent import traffic_at_parent
from harness.engine.network.replay import NetworkResult
from harness.engine.node import OUTCOMES, origin_traffic
from harness.engine.result import NodeResult
from harness.engine.traffic import Traffic
from harness.policies.registry import Choice
from harness.simulation.fleet.topology import Topology
from harness.simulation.measures import measures
from harness.simulation.zones import tier_of
from harness.sites.loading import parent_rules

_COUNTS = ("hits", "delayed_hits", "bytes_requested", "bytes_hit")
_IDLE = dict.fromkeys(("requests", *_COUNTS), 0)


@dataclass(frozen=True)
class FleetResult:
    """The result of any number of edges, a single cache included."""

    edges: NodeResult
    """The edges added up, as if they were one cache."""
    tiers: list[dict[str, Any]] = field(default_factory=list)
    parent: NodeResult | None = None
    event_positions: Sequence[int] = ()
    """How many requests came before each event."""
    has_whole_waits: bool = True

    @property
    def origin(self) -> tuple[int, int]:
        """How many scored requests reached the origin, and their bytes."""
        return origin_traffic(self.edges.totals)

    def measures(self, info: TraceInfo, rules: Rules) -> dict[str, Any]:
        """The fields of `Run` that the replay measured."""
        found = measures(self.edges, info, rules)
        if not self.tiers:
            return found
        if found["backhaul_load"]:
            found["backhaul_load"] /= self.tiers[0]["nodes"]  # Each edge has a backhaul.
        if not self.has_whole_waits:
            found["p99_wait_s"] = None
        return found | {"tiers": self.tiers, "imbalance": self.tiers[0]["imbalance"]}


@dataclass(frozen=True)
class Fleet:
    traffic: Traffic
    topology: Topology
    rules: Rules
    each_edge: NodeSpec
    at_parent: Choice

    def layout(self, seed: int, common_ids: bool) -> Layout:
        topology, rules, edge, parent = self.topology, self.rules, self.each_edge, None
        if topology.parent:
            # What a policy takes for the latency of its downloads is that of the next tier.
            edge = replace(edge, rules=replace(rules, fetch_latency=rules.parent_latency))
            policy, own = self.at_parent, parent_rules(rules)
            spec = NodeSpec(policy.cls, topology.parent, own, policy.params)
            parent = tier_of(traffic_at_parent(self.traffic, rules), spec)
        return Layout(
            rules=rules,
            edges=len(topology.edges),
            each_edge=tier_of(self.traffic, edge),
            route=topology.router(self.traffic, seed, rules.time_scale),
            parent=parent,
            spreads_purges=topology.route in ("viewer", "random"),
            actions=topology.actions,
            common_ids=common_ids,
        )

    def read(self, result: NetworkResult, label: str) -> FleetResult:
        """`label` is that of the edges' policy."""
        edges, topology = result.edges, self.topology
        if edges.policy.solved_hits is not None or topology.is_one_cache:
            return FleetResult(edges, event_positions=result.action_positions)
        nodes = {
            name: _counts(result.each_edge[at]) if at in result.each_edge else _IDLE
            for at, name in enumerate(topology.edges)
        }
        each = _set_up(self.each_edge.capacity, label)
        balance = {
            "nodes": len(nodes),
            "imbalance": _imbalance(nodes, "requests"),
            "byte_imbalance": _imbalance(nodes, "bytes_requested"),
        }
        tiers = [{"tier": "edges", **_counts(edges.totals), **each, **balance}]
        if len(nodes) > 1:
            tiers += [{"tier": f"node {name}", **counts, **each} for name, counts in nodes.items()]
        if result.parent and topology.parent:
            set_up = _set_up(topology.parent, self.at_parent.label)
            tiers.append({"tier": "parent", **_counts(result.parent.totals), **set_up})
            edges.policy.notes += self._cautions(result)
        requests, bytes_sent = origin_traffic(edges.totals)
        tiers.append(
            {"tier": "origin", **_IDLE, "requests": requests, "bytes_requested": bytes_sent}
        )
        positions, has_whole_waits = result.action_positions, result.has_whole_waits
        return FleetResult(edges, tiers, result.parent, positions, has_whole_waits)

    def _cautions(self, result: NetworkResult) -> list[str]:
        notes, info, is_offline = [], self.traffic.info, self.at_parent.cls.offline
        if is_offline and not self.each_edge.policy.offline:
            notes.append(
                f"The parent runs {self.at_parent.label}, which is a reference policy: no real "
                "parent would give these waits or this origin traffic."
            )
        if is_offline and (not result.has_whole_waits or "lifetime" in info.columns):
            notes.append(
                "An offline parent must know its requests beforehand, so the edges are replayed as "
                "if it always had a fresh copy at hand. They may hit more than they would."
            )
        has_ages = "age" in self.traffic.source.info.columns and self.rules.follows_http
        if has_ages and self.rules.preset != "nginx" and not self.rules.parent_config:
            notes.append(
                "Any Age that the log's server was sent counts as the origin's. If that server "
                "already had this parent, describe the parent with --parent-config."
            )
        return notes


def _set_up(capacity: Capacity, label: str) -> dict[str, Any]:
    return {"capacity": capacity.amount, "capacity_unit": capacity.unit, "policy": label}


def _counts(tallies: Any) -> dict[str, int]:
    sums = {key: int(np.sum(tallies[key])) for key in {*OUTCOMES, *_COUNTS}}
    return {"requests": sum(sums[key] for key in OUTCOMES)} | {key: sums[key] for key in _COUNTS}


def _imbalance(nodes: dict[str, dict[str, Any]], key: str) -> float | None:
    loads = [counts[key] for counts in nodes.values()]
    return max(loads) * len(loads) / sum(loads) if len(loads) > 1 and sum(loads) else None
