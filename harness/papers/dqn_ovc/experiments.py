"""The runs behind DQN-OVC's claims."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.papers.common.judging import PRINTED, PRINTED_UNTRAINED, UNTRAINED
from harness.papers.common.runner import PaperRunner, Recipe, RecipeRuns
from harness.papers.common.training import Training
from harness.papers.wolpertinger import workload as zipf

AGENT, OFF, WOLPERTINGER = "DQN-OVC", "OFF (offline)", "Wolpertinger"
INFINITE, LONG_LFU = "Infinite cache", "LFU over 300 s"
BASELINES = ("LSTM", "FNN", "LFU", "AViC")
FIVE = (AGENT, *BASELINES)
PATIENT = {f"{label}, never cancelling": label for label in ("LSTM", "FNN")}
"""The paper does not say whether its predictors cancel downloads. Ours may then cancel so many that
their caches never fill, and neither reading did better on all of seeds 100 to 103."""
RIVALS = (*BASELINES, *PATIENT)
BOTH, NO_COST = "Both costs", "No cost"
MODES: dict[str, dict[str, str]] = {
    BOTH: {},
    "Download only": {"serve_rate": "none"},
    "Interruption only": {"link": "none"},
    NO_COST: {"serve_rate": "none", "link": "none"},
}
VIEWERS = {"steady": "", "pausing": "pause=0.3", "leaving": "leave=0.3"}
MAIN_CAPACITY, COSTS_CAPACITY = 500, 300
PLATEAU_SLACK = 0.005

_LEARNERS = {AGENT: "dqn-ovc", "LSTM": "slot-lstm", "FNN": "slot-fnn"}
_HEURISTICS = {"LFU": "slot-lfu", "AViC": "avic"}
# The best of a few settings on seeds 100 and 101, at the paper's traffic and at a tenth of it.
_OFF, _THIN_OFF = "slot-lookahead", "slot-lookahead:horizon_s=20,swap_share=0.8"
_AS_PRINTED = "loss=cache,optimizer=sgd,learning_rate=1e-9,gamma=1"
_UNDONE = {
    "Without the stream term": "streams=false",
    "Without the download discount": "discount_wait=false",
    "Discount of 0": "gamma=0",
}
RULES = _HEURISTICS | {
    "LFU with the stream term": "slot-lfu:streams=true",
    "AViC with the stream term": "avic:streams=true",
    "AViC held to 30 s": "avic:history_s=30",
    LONG_LFU: "slot-lfu:window_s=300",
    "LRU": "lru",
    "S3-FIFO": "s3fifo",
}


class Scale(NamedTuple):
    traffic: float
    """The request rate of the evening's trace, as a share of that in Tencent's log."""
    minutes: float
    thin_traffic: float
    """The same for the traces with other kinds of viewer."""
    thin_minutes: float
    day_traffic: float
    steps: int
    capacities: tuple[int, ...]
    viewers: tuple[str, ...]


FULL = Scale(1, 12, 0.1, 9, 0.05, 3200, (*range(100, 900, 100), 1000), tuple(VIEWERS))
QUICK = Scale(0.05, 4, 0.02, 4, 0.001, 96, (100, 300, 500), ("pausing",))
Settings = dict[int, RecipeRuns]


class Evening(NamedTuple):
    """A trace from 20 h on. The learners train in its warm-up, at one capacity for all."""

    runner: PaperRunner
    traffic: float
    minutes: float
    viewers: str
    steps: int

    @property
    def trace(self) -> str:
        return (
            f"tencent:start_hour=20,hours={self.minutes / 60:g},scale={self.traffic},{self.viewers}"
        )

    def learner(self, label: str, settings: str = "") -> str:
        schedule = f"update_slots=8,first_steps={self.steps},requests_per_step=1000000"
        return f"{_LEARNERS[label]}:window_s=30,learn=warmup,{schedule},{settings}"

    def loaded(self, label: str, settings: str = "") -> str:
        return f"{_LEARNERS[label]}:learn=never,load={self._model(label)},{settings}"

    def _model(self, label: str) -> str:
        name = f"{label}-{self.traffic}-{self.viewers.partition('=')[0]}-{{seed}}"
        return str(self.runner.model(name))

    def recipe(
        self, policies: Mapping[str, str], capacity: int = MAIN_CAPACITY, mode: str = BOTH
    ) -> Recipe:
        saving = {k: self.learner(k, f"save={self._model(k)}") for k in _LEARNERS}
        saving |= {label: saving[of] for label, of in PATIENT.items()}
        before = self.runner.recipe(self.trace, saving, MAIN_CAPACITY, warmup="55%")
        setting = {"warmup": "55%", "flags": MODES[mode], "pretraining": before}
        return self.runner.recipe(self.trace, policies, capacity, **setting)

    def run(
        self, capacity: int, mode: str = BOTH, others: Mapping[str, str] | None = None
    ) -> RecipeRuns:
        """Instant downloads change what the agent must learn, so there it trains anew."""
        policies = {label: self.loaded(label) for label in _LEARNERS} | _HEURISTICS
        policies |= {label: self.loaded(of, "cancels=false") for label, of in PATIENT.items()}
        if "link" in MODES[mode]:
            policies[AGENT] = self.learner(AGENT)
        return self.runner.run(self.recipe(policies | dict(others or {}), capacity, mode))

    def sweeps(
        self, capacities: Sequence[int], others: Mapping[str, str]
    ) -> tuple[Settings, dict[str, RecipeRuns]]:
        return (
            {capacity: self.run(capacity, BOTH, others) for capacity in capacities},
            {mode: self.run(COSTS_CAPACITY, mode, others) for mode in MODES},
        )


@dataclass(frozen=True)
class Results:
    day: RecipeRuns
    sized: Settings
    modes: dict[str, RecipeRuns]
    controls: RecipeRuns
    timed: RecipeRuns
    training: Training
    viewers: dict[str, tuple[Settings, dict[str, RecipeRuns]]]
    zipf: Settings
    zipf_training: Training


def run(runner: PaperRunner, scale: Scale) -> Results:
    evening = Evening(runner, scale.traffic, scale.minutes, "", scale.steps)
    untrained = {UNTRAINED: "dqn-ovc:window_s=30,learn=never"}
    sized, modes = evening.sweeps(scale.capacities, untrained | {INFINITE: "infinite"})

    def trained_for(steps: int) -> RecipeRuns:
        policies = {k: evening._replace(steps=steps).learner(k) for k in _LEARNERS}
        return runner.run(evening.recipe(policies | {"LFU": _HEURISTICS["LFU"]}))

    lengths = {n: trained_for(n) for n in (scale.steps // 8, scale.steps // 2)}
    lengths[scale.steps] = sized[MAIN_CAPACITY]
    controls = {
        **untrained,
        **{label: evening.learner(AGENT, undone) for label, undone in _UNDONE.items()},
        PRINTED: evening._replace(steps=scale.steps // 4).learner(AGENT, _AS_PRINTED),
        PRINTED_UNTRAINED: f"{untrained[UNTRAINED]},{_AS_PRINTED}",
        **{f"{k} with the stream term": evening.loaded(k, "streams=true") for k in ("LSTM", "FNN")},
        **{**RULES, OFF: _OFF, INFINITE: "infinite"},
    }
    thin = evening._replace(traffic=scale.thin_traffic, minutes=scale.thin_minutes)
    ends = sorted({scale.capacities[0], COSTS_CAPACITY, scale.capacities[-1]})
    on_zipf, zipf_training = _on_zipf(runner)
    return Results(
        sized=sized,
        modes=modes,
        controls=evening.run(MAIN_CAPACITY, BOTH, controls),
        training=Training(lengths, "steps", PLATEAU_SLACK, _over_lfu),
        timed=runner.run(evening.recipe({k: evening.loaded(k, "memo=false") for k in _LEARNERS})),
        day=_day(runner, scale, untrained),
        viewers={k: thin._replace(viewers=VIEWERS[k]).sweeps(ends, {}) for k in scale.viewers},
        zipf=on_zipf,
        zipf_training=zipf_training,
    )


def _day(runner: PaperRunner, scale: Scale, untrained: Mapping[str, str]) -> RecipeRuns:
    """From 23 h, so that the learners have an hour before the day begins. They go on learning."""
    schedule = f"window_s=30,first_steps={scale.steps},requests_per_step=4000"
    policies = {label: f"{name}:{schedule}" for label, name in _LEARNERS.items()}
    policies |= {**_HEURISTICS, **untrained, OFF: _THIN_OFF, INFINITE: "infinite"}
    trace = f"tencent:start_hour=23,hours=25,scale={scale.day_traffic}"
    return runner.run(runner.recipe(trace, policies, MAIN_CAPACITY, warmup=0))


def _on_zipf(runner: PaperRunner) -> tuple[Settings, Training]:
    scale = zipf.scale_of(runner)

    def at(capacity: int, steps: int, others: Mapping[str, str | zipf.Pretrained]) -> RecipeRuns:
        spec = f"dqn-ovc:hidden=6,layers=1,first_steps={steps},requests_per_step=5000"
        agent = zipf.Pretrained(f"dqn-ovc-{steps}", spec, "memo=false")
        policies = {AGENT: agent, **zipf.CLASSICS, **others}
        return runner.run(zipf.zipf_recipe(runner, zipf.FIXED, capacity, policies))

    others: dict[str, str | zipf.Pretrained] = {
        WOLPERTINGER: zipf.wolpertinger(runner),
        UNTRAINED: "dqn-ovc:hidden=6,layers=1,learn=never",
        zipf.STATIC: zipf.CEILINGS[zipf.STATIC],
    }
    steps = 2 * scale.steps
    lengths = {n: at(50, n, {}) for n in (steps // 4, steps // 2, steps)}
    return (
        {capacity: at(capacity, steps, others) for capacity in scale.capacities},
        Training(lengths, "steps", 2 * PLATEAU_SLACK, _over_lfu),
    )


def _over_lfu(runs: RecipeRuns, label: str) -> np.ndarray:
    return runs.of(label) - runs.of("LFU")
