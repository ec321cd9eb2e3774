"""What ACORN's paper says, and the checks that decide each claim."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from harness.papers.acorn import movies
from harness.papers.acorn.experiments import (
    BELADY,
    OFFLINE_ACORN,
    OFFLINE_DDQN,
    ONLINE,
    ONLINE_DDQN,
    PAPER_RULES,
    STATIC,
    Scale,
    Station,
    gain,
    gains_by_decisions,
)
from harness.papers.acorn.movies import FLAT, SETS, SKEWED
from harness.papers.common.judging import UNTRAINED, Primary, claim, judge, judge_printed, settle
from harness.papers.common.runner import FIRST_SEED, PaperRunner, RecipeRuns
from harness.papers.common.training import final_level, time_to
from harness.results.claims import Check, Claim, Judgement, above, at_least, close, not_below

TOLERANCE, MARGIN = 0.05, 0.03
"""Both are shares of a policy's hits: how far we may fall short of one of the paper's figures, and
what a lead must clear."""
PLATEAU_BAND, SPEED_MARGIN = 0.02, 250
PAPER_GAIN, PAPER_LAG = {FLAT: 0.38, SKEWED: 0.23}, {FLAT: 0.06, SKEWED: 0.02}
LEAST_SETS = 10
_DEPARTURES = (
    "The paper names no movies, periods or split, so we try many sets and score a held-out half.",
    "The agent has the paper's network and loss, with higher rates and centred rewards.",
    "Its history and its reward's slot are counted in requests, and it sees the cached ids.",
)
_EPISODES = "Online methods replay the training half, as the movies have too few ratings."
Settings = Mapping[tuple[str, str], RecipeRuns]
"""Runs, by the popularity and the split."""


def sets_run(runner: PaperRunner) -> int:
    """How many sets of movies the offline methods are shown on."""
    return min(SETS, runner.looks[-1])


def shares(popularity: str, sets: int) -> np.ndarray:
    """Each set's shares of requests, highest first."""
    traces = (movies.in_order(popularity, FIRST_SEED + n) for n in range(sets))
    counts = np.array([np.sort(np.bincount(trace.whole().object))[::-1] for trace in traces])
    return counts / counts.sum(axis=1, keepdims=True)


def _beats(text: str, settings: Settings, rivals: Sequence[str]) -> Primary:
    def check(label: str, case: tuple[str, str]) -> Check:
        where = ", ".join(case)
        gains = {rival: gain(settings[case], label, rival) for rival in rivals}
        return at_least(
            where, [above(f"hits over {k}, {where}", x, 0, margin=MARGIN) for k, x in gains.items()]
        )

    return Primary(text, [*settings], check)


@dataclass(frozen=True)
class Judging:
    runner: PaperRunner
    scale: Scale
    stations: Mapping[str, Station]
    premises: Sequence[Check]

    @classmethod
    def of(
        cls,
        runner: PaperRunner,
        scale: Scale,
        stations: Mapping[str, Station],
        easy: RecipeRuns,
    ) -> "Judging":
        def learns(name: str) -> Check:
            runs = stations[name].offline
            lead = gain(runs, OFFLINE_ACORN) - gain(runs, UNTRAINED)
            return above(f"It beats its untrained self, {name}", lead, 0, margin=MARGIN)

        def nears() -> Check:
            text = "On a Zipf of ten objects it has 95% of the best static set's hits"
            return not_below(text, gain(easy, OFFLINE_ACORN, STATIC), 0, TOLERANCE)

        checks: list[Callable[[], Check]] = [
            *(
                partial(each.training.plateau, OFFLINE_ACORN, f", {k}")
                for k, each in stations.items()
            ),
            *(partial(learns, name) for name in stations),
        ]
        premises = [settle(runner, check, SETS) for check in [*checks, nears]]
        return cls(runner, scale, stations, premises)

    def claims(self) -> list[Claim]:
        figure_6 = [self._against_lru(), self._against_ddqn(), self._order()]
        return [self._popularity(), *figure_6, self._offline_training(), self._fine_tuning()]

    @property
    def later_half(self) -> Settings:
        return {(name, "later half"): each.offline for name, each in self.stations.items()}

    @property
    def both_splits(self) -> Settings:
        days = {(name, "odd days"): each.same_period for name, each in self.stations.items()}
        return {**self.later_half, **days}

    @property
    def _as_printed(self) -> Settings:
        printed = {name: each.printed.runs for name, each in self.stations.items()}
        return {(name, "later half"): runs[max(runs)] for name, runs in printed.items()}

    def _offline(self, primary: Primary) -> Judgement:
        return judge(
            self.runner,
            primary,
            OFFLINE_ACORN,
            UNTRAINED,
            SETS,
            premises=self.premises,
            least=LEAST_SETS,
        )

    def _popularity(self) -> Claim:
        flat, skewed = (shares(name, sets_run(self.runner)).mean(axis=0) for name in (FLAT, SKEWED))
        checks = [
            Check(
                "Our flat sets are flat", flat[0] < 2 * flat[-1], f"{flat[0]:.0%} to {flat[-1]:.0%}"
            ),
            Check(
                "Two movies dominate our skewed sets",
                skewed[1] > 2 * skewed[2],
                f"{skewed[1]:.0%} to {skewed[2]:.0%}",
            ),
        ]
        return Claim(
            "acorn/fig5",
            "Popularity 1 is nearly flat; in popularity 2, two movies dominate.",
            "We chose our movies to have these shapes, so finding them shows nothing.",
            checks,
            untestable="It would take the authors' list of movies and periods, which they omit.",
            setting="ours",
            departures=["The movies are our choice."],
        )

    def _against_lru(self) -> Claim:
        def gains_as_much(settings: Settings) -> Primary:
            def check(label: str, case: tuple[str, str]) -> Check:
                text, slack = f"hits over LRU, {', '.join(case)}", TOLERANCE - PAPER_GAIN[case[0]]
                return not_below(text, gain(settings[case], label), 0, slack)

            text = "Trained offline, it gains the paper's 38% and 23% over LRU, less 5 points"
            return Primary(text, [*settings], check)

        judged, sets = self._offline(gains_as_much(self.both_splits)), sets_run(self.runner)
        with self.runner.with_seeds(sets):
            flat, skewed = (
                np.sum(gain(each.offline, OFFLINE_ACORN) >= PAPER_GAIN[name])
                for name, each in self.stations.items()
            )
        return claim(
            "acorn/fig6-lru",
            "Offline ACORN has 38% and 23% more hits than LRU.",
            judged,
            as_printed=judge_printed(self.runner, gains_as_much(self._as_printed), UNTRAINED),
            setting="ours",
            departures=_DEPARTURES,
            note=f"The paper has one set of each kind. On the later half, {flat} of our {sets} "
            f"flat sets and {skewed} of our skewed ones reach its figure.",
        )

    def _against_ddqn(self) -> Claim:
        def check(label: str, name: str) -> Check:
            lag = gain(self.stations[name].online, label, ONLINE_DDQN)
            return not_below(f"hits over online DDQN, {name}", lag, 0, PAPER_LAG[name] + TOLERANCE)

        text = "Trained offline, it trails online DDQN by at most 6% and 2%, plus 5 points"
        primary, cap = Primary(text, [*self.stations], check), self.runner.few_seeds
        return claim(
            "acorn/fig6-ddqn",
            "Offline ACORN trails online DDQN by only 6% and 2%.",
            judge(self.runner, primary, OFFLINE_ACORN, UNTRAINED, cap, premises=self.premises),
            setting="ours",
            departures=[*_DEPARTURES, _EPISODES],
        )

    def _order(self) -> Claim:
        text, rules = "Trained offline, it beats LRU, FIFO and LFU", [*PAPER_RULES]
        held_out = {(name, "later half"): each.online for name, each in self.stations.items()}
        seen = {(name, "training half"): each.tuning for name, each in self.stations.items()}
        return claim(
            "acorn/fig6-order",
            "Every DRL method beats the rules, and online DRL beats Belady with 48 s of foresight.",
            self._offline(_beats(text, self.both_splits, rules)),
            [
                _beats(f"{label} beats {words} on the {half}", settings, rivals).once(label)
                for label in ("ACORN", ONLINE_DDQN)
                for words, rivals in (("the rules", rules), (BELADY, [BELADY]))
                for half, settings in (
                    ("held-out half", held_out),
                    ("half that it trains on", seen),
                )
            ],
            judge_printed(self.runner, _beats(text, self._as_printed, rules), UNTRAINED),
            setting="ours",
            departures=_DEPARTURES,
        )

    def _offline_training(self) -> Claim:
        text = "From the same log it learns a better policy than imitation and than offline DDQN"
        judged = self._offline(_beats(text, self.later_half, ["DL", OFFLINE_DDQN]))
        with self.runner.with_seeds(sets_run(self.runner)):
            runs = {name: each.offline for name, each in self.stations.items()}
            others = [
                _beats("It beats DL", self.later_half, ["DL"]).once(OFFLINE_ACORN),
                at_least(
                    "DL is level with LRU",
                    [close(k, gain(each, "DL"), 0, 2 * TOLERANCE) for k, each in runs.items()],
                ),
                at_least(
                    "Offline DDQN is no better than LRU",
                    [
                        not_below(k, 0, gain(each, OFFLINE_DDQN), TOLERANCE)
                        for k, each in runs.items()
                    ],
                ),
            ]
        return claim(
            "acorn/fig7",
            "Offline ACORN converges at epochs 3 and 2, DL is level with LRU, and offline DDQN "
            "neither converges nor learns a better policy.",
            judged,
            others,
            judge_printed(self.runner, _beats(text, self._as_printed, [OFFLINE_DDQN]), UNTRAINED),
            setting="ours",
            departures=[
                *_DEPARTURES,
                "The CQL weight and the discount are ours, as none is given.",
            ],
        )

    def online_curve(self, name: str, label: str) -> tuple[np.ndarray, np.ndarray]:
        edges = np.linspace(0, self.scale.online_decisions, self.scale.online_points + 1)
        return edges[1:], gains_by_decisions(self.stations[name].tuning, label, edges)

    def decisions_to_plateau(self, name: str, label: str) -> np.ndarray:
        """The plateau is the four methods' mean final level, since the paper has them end alike."""
        level = np.mean([final_level(self.online_curve(name, k)[1]) for k in ONLINE], axis=0)
        return time_to(level - PLATEAU_BAND, *self.online_curve(name, label), points=2)

    def _fine_tuning(self) -> Claim:
        rivals = [label for label in ONLINE if label != "ACORN"]

        def sooner(label: str, name: str) -> Check:
            ours = self.decisions_to_plateau(name, label)
            leads = {rival: self.decisions_to_plateau(name, rival) - ours for rival in rivals}
            text = f"decisions by which it settles before {{}}, {name}"
            return at_least(
                name, [above(text.format(k), x, 0, ",.0f", SPEED_MARGIN) for k, x in leads.items()]
            )

        def ends_alike(name: str, rival: str) -> Check:
            ours, theirs = (final_level(self.online_curve(name, k)[1]) for k in ("ACORN", rival))
            return close(f"{rival}, {name}", ours, theirs, TOLERANCE)

        primary = Primary(
            "It reaches the plateau before its three rivals", [*self.stations], sooner
        )
        alike = [ends_alike(name, rival) for name in self.stations for rival in rivals]
        return claim(
            "acorn/fig8",
            "All end alike, but ACORN converges first: at epochs 3 and 2, against 5 and 3 for "
            "DLDDQN, 5 and 4 from scratch, and 6 and 5 for DDQN.",
            judge(self.runner, primary, "ACORN", cap=self.runner.few_seeds, premises=self.premises),
            [at_least("The rivals end within 5 points of it", alike)],
            setting="ours",
            departures=[*_DEPARTURES, _EPISODES],
        )
