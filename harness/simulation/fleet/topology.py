"""Which caches the rules ask for, and which edge each request goes to."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import zip_longest

import numpy as np

from harness.core.errors import InputError
from harness.core.memo import remembered
from harness.core.rules import Capacity, Rules
from harness.core.spool import Spool
from harness.core.trace import Trace
from harness.engine.http.log_traffic import traffic_of
from harness.engine.network.layout import Action
from harness.engine.network.parent import traffic_at_parent
from harness.engine.replay import served, stored_sizes
from harness.engine.traffic import Traffic
from harness.policies.registry import Choice, choose
from harness.simulation.fleet.actions import actions_of
from harness.simulation.zones import configured_capacity
from harness.sites.loading import parent_rules, site_of
from harness.traces.generators.sampling import uniform_by_id
from harness.traces.parts import hashes_of, name_hashes, read

MAX_NODES = 1000
_RING_POINTS = 160
"""How many points each edge has on the ring of the consistent hash."""
_UNNAMED = "(none)"


@dataclass(frozen=True)
class Topology:
    edges: tuple[str, ...]
    """The edges' names."""
    route: str
    parent: Capacity | None
    actions: tuple[Action, ...] = ()

    @classmethod
    def of(cls, trace: Trace, rules: Rules) -> "Topology":
        """Refuses a fleet that the trace cannot feed, and options that would have no effect."""
        name, route = trace.info.name, rules.route or "hash"
        if (rules.parent_policy or rules.parent_latency) and not rules.has_parent:
            raise InputError(
                "--parent-policy and --parent-latency need a parent: add --parent 1TB."
            )
        if rules.route not in (None, "node") and not rules.nodes:
            raise InputError(f"--route {route} needs the number of edges; add --nodes 4, say.")
        if route in ("viewer", "node") and route not in trace.info.columns:
            raise InputError(
                f"--route {route} needs a {route} column, and {name} has none. Map one with "
                f"--columns {route}=NAME, or route by hash or random."
            )
        logged: tuple[str, ...] = ()
        if route == "node":
            logged = tuple(remembered(trace, _logged_nodes, partial(_logged_nodes, trace)))
        if logged and rules.nodes not in (None, len(logged)):
            raise InputError(
                f"{name} names {len(logged):,} nodes, not {rules.nodes:,}; --route node needs no "
                "--nodes."
            )
        if (count := len(logged) or rules.nodes or 1) > MAX_NODES:
            raise InputError(f"That is a fleet of {count:,} edges; the most is {MAX_NODES:,}.")
        if rules.neighbours and count == 1:
            raise InputError("--neighbours needs two edges or more; add --nodes 4, say.")
        if rules.neighbour_latency and not rules.neighbours:
            raise InputError("--neighbour-latency needs neighbours; add --neighbours all.")
        edges = logged or tuple(str(number + 1) for number in range(count))
        parent = _parent_capacity(trace, rules) if rules.has_parent else None
        return cls(edges, route, parent, actions_of(trace, rules, edges))

    @property
    def is_one_cache(self) -> bool:
        return len(self.edges) == 1 and self.parent is None

    def assign(self, trace: Trace, seed: int) -> Spool:
        """For each request, its `edge`, an index into `edges`. Only random routing uses `seed`."""
        count, chosen = len(self.edges), Spool()
        if self.route == "hash":
            table = self.by_hash(trace)
        elif self.route == "node":
            places = {name: place for place, name in enumerate(self.edges)}
            table = np.array([places.get(name or _UNNAMED, 0) for name in trace.vocabulary("node")])
        start, by_node = 0, self.route == "node"
        for chunk in read(trace, ["node"] * by_node, times=False):
            stop = start + len(chunk.object)
            if self.route == "random":
                edges = uniform_by_id(np.arange(start, stop), [seed, 1]) * count
            elif chunk.viewer is not None and self.route == "viewer":
                edges = uniform_by_id(chunk.viewer, [0]) * count
            else:
                edges = table[chunk.node if by_node else chunk.object]
            chosen.add({"edge": edges.astype(np.int32)})
            start = stop
        return chosen

    def by_hash(self, trace: Trace, down: Collection[int] = ()) -> np.ndarray:
        """For each object, the edge whose point follows its name's on a ring. One more edge would
        take its own share of the objects, and move no others."""
        points = hashes_of(f"{edge}-{n}" for edge in self.edges for n in range(_RING_POINTS))
        order = np.argsort(points, kind="stable")
        order = order[~np.isin(order // _RING_POINTS, [*down])]
        following = order[np.searchsorted(points[order], name_hashes(trace)) % len(order)]
        return (following // _RING_POINTS).astype(np.uint16)

    def router(
        self, traffic: Traffic, seed: int, time_scale: float
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A function from a batch of exchanges to their edges."""
        trace, edges = traffic.source, np.arange(len(self.edges))
        if len(edges) == 1:
            return lambda rows: np.zeros(len(rows), np.int32)
        by_request, ring = self.assign(trace, seed), lru_cache(4)(partial(self.by_hash, trace))
        outages = self._outages()

        def route(rows: np.ndarray) -> np.ndarray:
            chosen = by_request.take(rows["source"])["edge"]
            # A trace's writes have no viewer or node, and go where their object hashes to.
            if (writes := rows["source"] < 0).any():
                chosen[writes] = ring(())[traffic.units.owners(rows["key"][writes])]
            for from_s, until_s, down in outages:
                times_s = rows["time"] / time_scale
                is_due = (times_s >= from_s) & (times_s < until_s)
                moved = np.flatnonzero(is_due & np.isin(chosen, down))
                if len(moved) and self.route == "hash":
                    chosen[moved] = ring(down)[traffic.units.owners(rows["key"][moved])]
                elif len(moved):
                    # A viewer keeps to its new edge, and other requests spread evenly.
                    viewers, up = rows["viewer"][moved], np.setdiff1d(edges, down)
                    by_viewer = (viewers >= 0) & (self.route != "random")
                    draws = uniform_by_id(np.where(by_viewer, viewers, rows["source"][moved]), [2])
                    chosen[moved] = up[(draws * len(up)).astype(np.int64)]
            return chosen

        return route

    def _outages(self) -> list[tuple[float, float, tuple[int, ...]]]:
        """The stretches of time in which edges are down, and which edges those are."""
        down, found = set[int](), []
        changes = [each for each in self.actions if each.kind in ("down", "up")]
        for action, following in zip_longest(changes, changes[1:]):
            own = {target for target in action.targets if target >= 0}
            down = down | own if action.kind == "down" else down - own
            until_s = following.begins_s if following else math.inf
            found += [(action.begins_s, until_s, tuple(sorted(down)))] * bool(down)
        return found


def _parent_capacity(trace: Trace, rules: Rules) -> Capacity:
    replayed, own = served(trace, rules), parent_rules(rules)
    if rules.parent_config:
        replayed = traffic_at_parent(traffic_of(replayed, rules), rules)
    spec, sizes = (
        rules.parent or configured_capacity(replayed, own, "--parent"),
        stored_sizes(replayed, own),
    )
    parent = Capacity.parse(str(spec), replayed.info.objects, sizes, "--parent")
    if parent.unit == "bytes" and sizes is None and not rules.object_size:
        raise InputError(
            f"The parent's capacity is in bytes, and {trace.info.name} has no sizes here; give "
            "--parent as a number of objects, or add --object-size."
        )
    return parent


def parent_policy(rules: Rules, of_edges: Choice) -> Choice:
    """The parent's policy. `save=` is refused in a fleet, unless its edges share their model."""
    stated = site_of(parent_rules(rules)).flags.get("policy") if rules.parent_site else None
    policy = choose(named) if (named := rules.parent_policy or stated) else of_edges
    shares = getattr(of_edges.params, "share", False)
    if rules.has_edges or rules.has_parent or len(site_of(rules).zone) > 1:
        for each in (each for each in (of_edges, policy) if getattr(each.params, "save", None)):
            if not (shares and each is of_edges):
                raise InputError(
                    f"{each.name}: save= holds one model, and each cache here has its own. "
                    "The edges can have one with share=true."
                )
    if policy is of_edges and shares and rules.has_parent:
        return replace(policy, params=policy.params.model_copy(update={"save": None}))
    return policy


def _logged_nodes(trace: Trace) -> list[str]:
    """The nodes that the log names, sorted. Requests that name no node share one edge."""
    names = trace.vocabulary("node")
    used = np.zeros(len(names), np.bool_)
    for chunk in read(trace, ["node"], times=False):
        used[chunk.node] = True
    return sorted({names[code] or _UNNAMED for code in np.flatnonzero(used).tolist()})
