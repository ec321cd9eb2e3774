"""The runs behind ACORN's claims, and the measures that are read from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harness.papers.acorn import movies
from harness.papers.common.judging import PRINTED, UNTRAINED
from harness.papers.common.runner import PaperRunner, Recipe, RecipeRuns
from harness.papers.common.training import Training

# The paper has no interruption cost.
_COSTS: dict[str, Any] = {"rules": "edge", "flags": {"serve_rate": "none", "object_size": "1GB"}}

PAPER_RULES = {"LRU": "lru", "FIFO": "fifo", "LFU": "lfu"}
RULES = PAPER_RULES | {
    "LFU, global counts": "lfu-perfect:bypass=true",
    "The training half's top three": "static:by=warmup",
}
BELADY, STATIC = "Belady-48", "Best static set"
REFERENCES = {BELADY: "belady:horizon=48", STATIC: "static", "Belady with bypass": "belady-bypass"}
OFFLINE_ACORN, OFFLINE_DDQN, ONLINE_DDQN = "ACORN (offline)", "DDQN (offline)", "DDQN (online)"
OFFLINE = {OFFLINE_ACORN: "offline", "DL": "dl", OFFLINE_DDQN: "offline-ddqn"}
ONLINE = {"ACORN": "acorn", "DLDDQN": "dl-ddqn", "ACORN (online)": "scratch", ONLINE_DDQN: "ddqn"}
_STARTS_FROM = {"ACORN": OFFLINE_ACORN, "DLDDQN": "DL"}
_EXACT = "acorn:form=exact"
_TABLE_II = "offline_rate=3e-6,target_every=2000,anneal=false"
_EXPLORE = 300
"""Decisions over which a new network's exploration fades. It did better than none in a trial."""
_REQUESTS_A_DECISION = 5
"""Enough, since over a fifth of the requests lead to a decision."""
PLATEAU_SLACK = 0.05


class Scale(NamedTuple):
    offline_steps: tuple[int, ...]
    """The last is the training that is judged."""
    table_ii_steps: tuple[int, ...]
    online_decisions: int
    train_every: int
    online_points: int
    easy_requests: int


FULL = Scale((25, 100, 200, 400), (500, 2000, 20_000), 6000, 1, 24, 8000)
QUICK = Scale((25, 100), (50, 100), 400, 8, 6, 3000)


def gain(runs: RecipeRuns, label: str, over: str = "LRU") -> np.ndarray:
    return runs.of(label, "hits") / runs.of(over, "hits") - 1


def gains_by_decisions(runs: RecipeRuns, label: str, edges: np.ndarray) -> np.ndarray:
    """The hit rate less LRU's on the same requests, between these counts of the agent's decisions.

    It has a row for each seed.
    """
    rows = []
    for run, lru in zip(runs[label], runs["LRU"], strict=True):
        requests, decisions = np.transpose([(0, 0), *run.series["online_decisions"]])
        at = np.interp(edges, decisions, requests)
        (ends, rates), (_, base) = (np.transpose(each.series["hit_rate"]) for each in (run, lru))
        so_far = np.cumsum((rates - base) * np.diff(ends, prepend=0))
        rows.append(np.diff(np.interp(at, [0, *ends], [0, *so_far])) / np.maximum(np.diff(at), 1))
    return np.array(rows)


@dataclass(frozen=True)
class Station:
    """The results for one kind of popularity."""

    offline: RecipeRuns
    same_period: RecipeRuns
    training: Training
    tuning: RecipeRuns
    online: RecipeRuns
    """The models that `tuning` ends with, frozen, on the second half."""
    printed: Training


def _recipe(
    runner: PaperRunner, trace: Any, policies: Mapping[str, str], warmup: Any = "50%", **more: Any
) -> Recipe:
    return runner.recipe(trace, policies, 3, warmup=warmup, **_COSTS, **more)


def _offline(steps: int, settings: str = "") -> dict[str, str]:
    return {k: f"{_EXACT},method={m},offline_steps={steps},{settings}" for k, m in OFFLINE.items()}


def run_station(runner: PaperRunner, scale: Scale, popularity: str) -> Station:
    *shorter, steps = scale.offline_steps
    trace, recipe = partial(movies.in_order, popularity), partial(_recipe, runner)

    def model(label: str) -> str:
        return str(runner.model(f"{popularity}-{(OFFLINE | ONLINE)[label]}-{{seed}}"))

    saving = {label: f"{spec},save={model(label)}" for label, spec in _offline(steps).items()}
    agent, untrained = _offline(steps)[OFFLINE_ACORN], {UNTRAINED: f"{_EXACT},learn=never"}
    controls = untrained | {
        "Rewards shuffled": f"{agent},shuffle_rewards=true",
        "Discount of 0": f"{agent},discount=0",
        "Factored form (our default)": "acorn:method=offline",
    }
    offline = runner.run(recipe(trace, saving | controls | RULES | REFERENCES))
    lengths = {n: runner.run(recipe(trace, _offline(n) | {"LRU": "lru"})) for n in shorter}
    turns = scale.online_decisions // scale.train_every
    pace = f"train_every={scale.train_every},online_steps={turns}"
    learners = {
        label: f"{_EXACT},method={method},anneal=false,{pace},save={model(label)},"
        + (f"load={model(_STARTS_FROM[label])}" if label in _STARTS_FROM else f"explore={_EXPLORE}")
        for label, method in ONLINE.items()
    }
    starts = recipe(trace, {label: saving[first] for label, first in _STARTS_FROM.items()})
    looped = partial(movies.in_episodes, popularity, _REQUESTS_A_DECISION * scale.online_decisions)
    rivals = PAPER_RULES | {BELADY: REFERENCES[BELADY]}
    tuning = recipe(looped, learners | rivals, 0, pretraining=starts)
    frozen = {label: f"{_EXACT},method=offline,load={model(label)}" for label in ONLINE}
    days = partial(movies.by_alternate_days, popularity)
    return Station(
        offline=offline,
        same_period=runner.run(
            recipe(days, {OFFLINE_ACORN: agent} | untrained | RULES | REFERENCES)
        ),
        training=Training(lengths | {steps: offline}, "steps", PLATEAU_SLACK, gain),
        tuning=runner.run(tuning),
        online=runner.run(
            recipe(
                trace,
                {OFFLINE_ACORN: saving[OFFLINE_ACORN]} | frozen | untrained | rivals,
                pretraining=tuning,
            )
        ),
        printed=_run_as_printed(runner, scale, popularity),
    )


def _run_as_printed(runner: PaperRunner, scale: Scale, popularity: str) -> Training:
    """ACORN and offline DDQN at the rate and target period of Table II."""
    trace, lengths = partial(movies.in_order, popularity), {}
    for steps in scale.table_ii_steps:
        specs = _offline(steps, _TABLE_II)
        policies = {PRINTED: specs[OFFLINE_ACORN], OFFLINE_DDQN: specs[OFFLINE_DDQN]}
        policies |= {UNTRAINED: f"{_EXACT},learn=never"} | PAPER_RULES
        lengths[steps] = runner.run(_recipe(runner, trace, policies))
    return Training(lengths, "steps", PLATEAU_SLACK, gain)


def run_easy_case(runner: PaperRunner, scale: Scale) -> RecipeRuns:
    trace = f"zipf:objects=10,alpha=0.6,requests={scale.easy_requests}"
    policies = {OFFLINE_ACORN: _offline(scale.offline_steps[-1])[OFFLINE_ACORN], "LRU": "lru"}
    policies |= {UNTRAINED: f"{_EXACT},learn=never", STATIC: REFERENCES[STATIC]}
    return runner.run(runner.recipe(trace, policies, 3, warmup="50%"))
