"""`Replay`: one policy on one trace, run to its end at once or a stretch at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harness.core.params import Params
from harness.core.rules import Capacity, Rules
from harness.core.trace import Trace
from harness.engine.building import NodeSpec, Unit
from harness.engine.checked import checked
from harness.engine.feeding import Feeder
from harness.engine.http.log_traffic import traffic_of
from harness.engine.observers import Observer
from harness.engine.policy import Policy
from harness.engine.result import NodeResult, window_ends
from harness.engine.stepping import Stepped
from harness.engine.traffic import Traffic
from harness.engine.wiring import stored_sizes
from harness.jit.decorators import working_ns

__all__ = ["NodeResult", "NodeSpec", "Replay", "served", "simulate", "stored_sizes"]


def served(trace: Trace, rules: Rules, is_observed: bool = False) -> Trace:
    """What the engine replays of `trace`: its `Traffic` if that is needed, else its requests."""
    rules.check()
    assert not rules.config or rules.site, "pass the rules through sites.loading.configured"
    needs_traffic = is_observed or rules.needs_proxy
    return traffic_of(checked(trace), rules) if needs_traffic else checked(trace)


def logged_requests(trace: Trace) -> int:
    return trace.logged if isinstance(trace, Traffic) else trace.info.requests


def earlier_requests(trace: Trace) -> int:
    """How many of the logged requests are those of a `--warmup-trace`. Writes may count."""
    count = trace.info.earlier_requests
    if count and isinstance(trace, Traffic) and trace.logged > trace.source.info.requests:
        writes = trace.source.writes()
        count += 0 if writes is None else int(writes.position.searchsorted(count))
    return count


class Replay(Stepped[NodeResult]):
    """Unless `one_core` is set, a second thread may read a long trace ahead.

    `is_one_of_many` says that so many like replays follow that it pays to treat each as long.
    """

    def __init__(
        self,
        trace: Trace,
        spec: NodeSpec,
        *,
        warmup_requests: int = 0,
        seed: int = 0,
        observers: Sequence[Observer] = (),
        one_core: bool = False,
        is_one_of_many: bool = False,
    ) -> None:
        started_ns, trace = working_ns(), served(trace, spec.rules, bool(observers))
        super().__init__(logged_requests(trace), spec.rules, observers)
        self._warmup_requests, self._seed = warmup_requests, seed
        # Observers may read the trace too, and two threads cannot share its connection.
        self._reads_ahead = not (one_core or observers)
        self._is_one_of_many = is_one_of_many
        self._ends = window_ends(self.requests, warmup_requests, trace.info.changes)
        self._unit = unit = Unit(trace, spec, self._ends, warmup_requests)
        self._clock, unscored = unit.node, warmup_requests
        if isinstance(trace, Traffic):
            unscored = trace.lookups_in(unscored)
            if self._dispatcher:
                unit.node.keep_journal(self._dispatcher.journal, trace.keys)
        self._replay_ns = working_ns() - started_ns
        with self._running_policy():
            unit.start_policy(unscored, seed)
        self.policy = unit.policy

    def _make_feeder(self, may_pause: bool) -> Feeder:
        unit, ends = self._unit, self._ends
        return Feeder.of_one(
            self.policy,
            unit.trace,
            unit.proxy,
            ends,
            may_pause,
            self._reads_ahead,
            self._is_one_of_many,
        )

    def _end(self) -> None:
        self._unit.finish_policy()
        if self._unit.node.downloads.asked:
            self._unit.node.drain()

    def _score(self) -> NodeResult:
        unit = self._unit
        result = NodeResult.of([unit.node], unit.proxy, self.policy, self._ends, self._replay_ns)
        return replace(result, window_times=self._feeder.window_times if self._feeder else ())

    def _running(self) -> tuple[type[Policy], int]:
        return self._unit.spec.policy, self._unit.node.requests

    def _again_with(self, policy: type[Policy]) -> NodeResult:
        trace, spec = self._unit.trace, replace(self._unit.spec, policy=policy)
        return Replay(trace, spec, warmup_requests=self._warmup_requests, seed=self._seed).finish()


def simulate(
    trace: Trace,
    policy: type[Policy],
    capacity: Capacity,
    rules: Rules = Rules(),  # noqa: B008 (frozen)
    *,
    params: Params | None = None,
    **options: Any,
) -> NodeResult:
    """Replay the whole of `trace` through a new instance of `policy`, with `Replay`'s options."""
    return Replay(trace, NodeSpec(policy, capacity, rules, params), **options).finish()
