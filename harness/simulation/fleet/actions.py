"""Checks each `--event` against a trace and its edges, and says what it does to them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from harness.core.errors import InputError, unknown
from harness.core.events import Event
from harness.core.memo import remembered
from harness.core.rules import Rules
from harness.core.trace import Trace
from harness.engine.http.log_traffic import traffic_of
from harness.engine.http.routing import split_url
from harness.engine.instants import instant_end
from harness.engine.network.layout import THE_PARENT, Action
from harness.engine.replay import earlier_requests, served
from harness.engine.traffic import Traffic
from harness.simulation.idle_rules import require_times
from harness.sites import patterns

_PARENT = "parent"


def actions_of(trace: Trace, rules: Rules, edges: Sequence[str]) -> tuple[Action, ...]:
    if not (events := rules.events):
        return ()
    require_times("--event", trace.info)
    traffic = traffic_of(served(trace, rules), rules)

    def span_s() -> list[float]:
        ends = earlier_requests(traffic), traffic.logged - 1
        return [traffic.time_of(each) / rules.time_scale for each in ends]

    first_s, last_s = remembered(traffic, "span_s", span_s)
    down, actions = set[int](), []
    for event in events:
        if first_s + event.time_s > instant_end(last_s):
            raise InputError(
                f"--event {event.text} lies outside {trace.info.name}, whose last request comes "
                f"{last_s - first_s:,.6g} s after its first. Choose an earlier time."
            )
        targets = _targets(event, edges, rules.has_parent, down)
        down = _down_after(event, targets, down, len(edges))
        for pattern in filter(None, (event.host, event.path)):
            patterns.compiled(pattern, f"--event {event.text}")
        bans = partial(banned, event) if event.kind == "ban" else None
        actions.append(Action(event.kind, first_s + event.time_s, tuple(targets), bans))
    return tuple(actions)


def _targets(event: Event, edges: Sequence[str], has_parent: bool, down: set[int]) -> list[int]:
    if event.node is None:
        every = range(len(edges))
        return [edge for edge in every if edge in down] if event.kind == "up" else list(every)
    # Edges that no log names are 1, 2, 3 and so on, and go by edge1, edge2 and edge3 too.
    for name in (event.node, event.node.removeprefix("edge")):
        if name in edges:
            return [edges.index(name)]
    if event.node == _PARENT and has_parent:
        return [THE_PARENT]
    known = [*edges, *[_PARENT] * has_parent]
    shown = ", ".join(known if len(known) <= 8 else [*known[:4], "...", *known[-2:]])
    error = unknown("node", event.node, known, f"The nodes are {shown}.")
    raise InputError(f"--event {event.text}: {error}")


def _down_after(event: Event, targets: list[int], down: set[int], edges: int) -> set[int]:
    if event.kind == "up" and not (targets and down >= {*targets}):
        raise InputError(f"--event {event.text} finds no node down. Add a down before it.")
    if event.kind == "down" and down & {*targets} and event.node:
        raise InputError(f"--event {event.text} finds that node down already. Leave it out.")
    if event.kind in ("down", "up"):
        down = down | {*targets} if event.kind == "down" else down - {*targets}
    if len(down - {THE_PARENT}) == edges:
        raise InputError(
            f"--event {event.text} leaves no edge to take the requests. Name one of several edges "
            "with :node=NAME, or use restart."
        )
    return down


def banned(event: Event, traffic: Traffic) -> np.ndarray:
    """Whether the ban matches each object. A name that is no URL counts as a path."""
    at = f"--event {event.text}"

    def matches(name: str) -> bool:
        _, host, target = split_url(name)
        parts = (event.host, host.lower()), (event.path, (target or name).partition("?")[0])
        return all(patterns.search(pattern, text, at) for pattern, text in parts if pattern)

    log = traffic.source
    return remembered(log, event, lambda: np.fromiter(map(matches, log.object_names()), np.bool_))
