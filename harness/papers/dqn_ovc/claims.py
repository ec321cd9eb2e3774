"""The paper's claims, each with the checks that decide it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from harness.papers.common.judging import (
    POINT_MARGIN,
    UNTRAINED,
    Primary,
    ahead,
    claim,
    judge,
    judge_printed,
    leads,
    settle,
    slower,
)
from harness.papers.common.runner import PaperRunner, RecipeRuns
from harness.papers.dqn_ovc.day import DAWN, DAY, EVENING, PEAK, QUIET, Hours, during
from harness.papers.dqn_ovc.experiments import (
    AGENT,
    BASELINES,
    BOTH,
    FIVE,
    MAIN_CAPACITY,
    NO_COST,
    OFF,
    RIVALS,
    WOLPERTINGER,
    Results,
    Scale,
)
from harness.papers.wolpertinger.workload import CLASSICS, STATIC
from harness.results.claims import (
    Check,
    Claim,
    Judgement,
    above,
    at_least,
    close,
    not_below,
    rising,
    show,
)

NEAR_OFF, ALIKE = 0.1, 0.02
"""The share of OFF's hit rate that "near 1" may lack, and the margin for "about equal"."""
COMPARABLE = 10
"""Times within this factor are of the same order."""
_WHEN: dict[Hours, str] = {DAY: "over the day", PEAK: "at peak hours", DAWN: "at dawn"}
_METHOD = "The agent has our loss and optimiser, and a hand-coded term for live streams."
_AVIC = "AViC remembers more than the paper's 30 s, without which ours hardly works."
_PATIENT = "It must beat each predictor both with and without the cancelling of downloads."
_TIMES = "Decisions are compiled, and a segment is valued only when its state changes."
_ZIPF = (
    "The agent has our loss and optimiser, and windows fitted to the cache.",
    "We take one request a slot and no costs, since the paper gives this trace no timing.",
    "Wolpertinger has our repairs.",
)


@dataclass(frozen=True)
class Judging:
    runner: PaperRunner
    scale: Scale
    results: Results
    premises: Sequence[Check]
    zipf_premises: Sequence[Check]

    @classmethod
    def of(cls, runner: PaperRunner, scale: Scale, results: Results) -> "Judging":
        def learns(runs: RecipeRuns, where: str) -> Check:
            rates = runs.of(AGENT), runs.of(UNTRAINED)
            return above(f"It beats its untrained self, {where}", *rates, margin=POINT_MARGIN)

        def nears(runs: RecipeRuns, ceiling: str, where: str) -> Check:
            text = f"It has 90% of the hits of {ceiling}, {where}"
            return not_below(text, runs.of(AGENT) / runs.of(ceiling), 1, NEAR_OFF)

        video: list[Callable[[], Check]] = [
            partial(results.training.plateau, AGENT, ", on video"),
            partial(learns, results.controls, "on video"),
            partial(nears, results.controls, OFF, "on video"),
        ]
        zipf: list[Callable[[], Check]] = [
            partial(results.zipf_training.plateau, AGENT, ", on Zipf"),
            partial(learns, results.zipf[50], "on Zipf"),
            partial(nears, results.zipf[50], STATIC, "on Zipf"),
        ]
        return cls(
            *(runner, scale, results),
            [settle(runner, check, 2 * runner.few_seeds) for check in video],
            [settle(runner, check) for check in zipf],
        )

    def claims(self) -> list[Claim]:
        video = [self.fig3(), self.fig3_avic(), self.fig4(), self.fig5(), self.fig6()]
        return [*video, self.fig7(), self.tab2(), self.tab3()]

    def _judge(self, primary: Primary) -> Judgement:
        cap = self.runner.few_seeds
        return judge(self.runner, primary, AGENT, UNTRAINED, cap, premises=self.premises)

    @property
    def _day(self) -> str:
        return f"The trace is synthetic: one day, at {self.scale.day_traffic:.1%} of the traffic."

    @property
    def _evening(self) -> str:
        length, traffic = self.scale.minutes, self.scale.traffic
        return (
            f"The trace is synthetic: {length:g} evening minutes, at {traffic:.0%} of the traffic."
        )

    def _ahead(self, a: str, b: str, hours: Hours = DAY) -> Check:
        rates = (during(self.results.day, label, hours) for label in (a, b))
        return above(
            f"{a} is above {b}, {_WHEN[hours]}", next(rates), next(rates), margin=POINT_MARGIN
        )

    def _with_other_viewers(self, which: int, what: str) -> list[Check]:
        """`which` picks the capacities or the cost modes."""
        return [
            leads(
                f"It beats them {what} at low traffic, with {kind} viewers", runs[which], RIVALS
            ).once(AGENT)
            for kind, runs in self.results.viewers.items()
        ]

    def fig3(self) -> Claim:
        def check(label: str, hours: Hours) -> Check:
            return at_least(_WHEN[hours], [self._ahead(label, k, hours) for k in BASELINES])

        day = self.results.day
        peak, quiet = (
            during(day, AGENT, hours) - np.mean([during(day, k, hours) for k in BASELINES], axis=0)
            for hours in (PEAK, QUIET)
        )
        return claim(
            "dqn-ovc/fig3",
            "OFF just above DQN-OVC > LSTM > FNN > LFU, AViC; the gap is widest at peak hours.",
            self._judge(Primary("Over the day it beats LSTM, FNN, LFU and AViC", [DAY], check)),
            [
                *(
                    self._ahead(*pair)
                    for pair in (("LSTM", "FNN"), ("FNN", "LFU"), ("FNN", "AViC"))
                ),
                close("It is within 5 points of OFF", during(day, OFF), during(day, AGENT), 0.05),
                above("Its lead over the baselines' mean is wider at peak hours", peak, quiet),
            ],
            setting="ours",
            departures=[self._day, _METHOD, _AVIC],
        )

    def fig3_avic(self) -> Claim:
        pairs: dict[Hours, list[tuple[str, str]]] = {
            PEAK: [("AViC", "LSTM"), ("AViC", "FNN")],
            DAWN: [("LFU", "AViC")],
        }

        def check(_: str, hours: Hours) -> Check:
            return at_least(_WHEN[hours], [self._ahead(*pair, hours) for pair in pairs[hours]])

        text = "AViC beats LSTM and FNN at peak hours, and loses to LFU at dawn"
        return claim(
            "dqn-ovc/fig3-avic",
            "AViC is above the neural predictors at peak hours, and below LFU at dawn.",
            judge(self.runner, Primary(text, [*pairs], check), "AViC", cap=self.runner.few_seeds),
            setting="ours",
            departures=[self._day, "Our viewers pause no more at dawn than at other hours.", _AVIC],
        )

    def fig4(self) -> Claim:
        sized, text = self.results.sized, "It beats the four baselines at every capacity"
        rises = [rising(label, [runs.of(label) for runs in sized.values()]) for label in FIVE]
        controls = self.results.controls
        plain = show(controls.of("Without the stream term") - controls.of("LFU"), "+.1%")
        whole = show(controls.of(AGENT) - controls.of("LFU"), "+.1%")
        return claim(
            "dqn-ovc/fig4",
            "Every hit rate rises with capacity, and DQN-OVC is the best but for OFF throughout.",
            self._judge(leads(text, sized, RIVALS)),
            [
                at_least("Every hit rate rises with capacity", rises),
                *self._with_other_viewers(0, "at three capacities"),
            ],
            judge_printed(self.runner, leads(text, {MAIN_CAPACITY: controls}, RIVALS)),
            setting="ours",
            departures=[self._evening, _METHOD, _AVIC, _PATIENT],
            note=f"At {MAIN_CAPACITY} its lead over LFU is {whole}, and {plain} without the term "
            "for live streams.",
        )

    def fig5(self) -> Claim:
        modes = self.results.modes
        costly, free = (
            modes[mode].of(AGENT) - np.mean([modes[mode].of(rival) for rival in BASELINES], axis=0)
            for mode in (BOTH, NO_COST)
        )
        lowered = [above(label, modes[NO_COST].of(label), modes[BOTH].of(label)) for label in FIVE]
        return claim(
            "dqn-ovc/fig5",
            "DQN-OVC leads in all four cost modes, by more with costs; costs lower every hit rate.",
            self._judge(leads("It beats the four baselines in each cost mode", modes, RIVALS)),
            [
                above(
                    "Its lead over their mean is greater with both costs than none", costly, free
                ),
                at_least("Costs lower every hit rate", lowered),
                *self._with_other_viewers(1, "in each mode"),
            ],
            setting="ours",
            departures=[self._evening, _METHOD, _AVIC, _PATIENT],
        )

    def fig6(self) -> Claim:
        def share(label: str, hours: Hours) -> np.ndarray:
            return during(self.results.day, label, hours) / during(self.results.day, OFF, hours)

        def check(label: str, hours: Hours) -> Check:
            if hours == EVENING:
                return not_below("its evening share, less 100%", share(label, hours), 1, NEAR_OFF)
            shares = share(label, EVENING), share(label, hours)
            return above("its evening share less that at dawn", *shares, margin=ALIKE)

        text = "It has 90% of OFF's hit rate in the evening, and a smaller share at dawn"
        return claim(
            "dqn-ovc/fig6",
            "DQN-OVC's share of OFF's hit rate is near 1 at 18-23 h, and lower at dawn.",
            self._judge(Primary(text, [EVENING, DAWN], check)),
            setting="ours",
            departures=[self._day, _METHOD, "OFF is our best greedy look-ahead, and is no bound."],
        )

    def fig7(self) -> Claim:
        zipf = self.results.zipf

        def check(label: str, capacity: int) -> Check:
            runs, where = zipf[capacity], f", capacity {capacity}"
            rates = runs.of(label), runs.of(WOLPERTINGER)
            alike = close(f"its lead over {WOLPERTINGER}{where}", *rates, ALIKE)
            return at_least(where[2:], [alike, *(ahead(runs, label, k, where) for k in CLASSICS)])

        text = "On Zipf it is within 2 points of Wolpertinger, and beats LRU, LFU and FIFO"
        primary, cap = Primary(text, [*zipf], check), self.runner.few_seeds
        room = ", ".join(
            f"{(r.of(STATIC) - r.of('LFU')).mean():.1%} at {c}" for c, r in zipf.items()
        )
        return claim(
            "dqn-ovc/fig7",
            "On Zipf, DQN-OVC about equals Wolpertinger, and both are well above the heuristics.",
            judge(self.runner, primary, AGENT, UNTRAINED, cap, premises=self.zipf_premises),
            [leads("Wolpertinger beats the heuristics", zipf, [*CLASSICS]).once(WOLPERTINGER)],
            departures=_ZIPF,
            note=f"The best static set leads LFU by {room}.",
        )

    def tab2(self) -> Claim:
        def check(label: str, runs: RecipeRuns) -> Check:
            ms = {k: np.maximum(runs.of(k, "choice_ns_p50"), 1) / 1e6 for k in runs}
            checks = [
                not_below(
                    f"log10 of {k}'s time over its own",
                    np.log10(ms[k] / ms[label]),
                    0,
                    np.log10(COMPARABLE),
                    ".2f",
                )
                for k in ("FNN", "LSTM")
            ]
            spare = above("milliseconds that a decision leaves of 100", 100, ms[label], ".1f")
            return at_least(f"capacity {MAIN_CAPACITY}", [*checks, spare])

        text = "A decision takes under 100 ms, and under ten times as long as FNN's or LSTM's"
        return claim(
            "dqn-ovc/tab2",
            "Its decisions are about as quick as FNN's and LSTM's: 6.7 ms against 5.2 and 25.8.",
            judge(self.runner, Primary(text, [self.results.timed], check), AGENT),
            setting="ours",
            departures=[self._evening, _TIMES],
        )

    def tab3(self) -> Claim:
        runs, text = self.results.zipf[300], "On Zipf its decisions are quicker than Wolpertinger's"
        primary = Primary(text, [WOLPERTINGER], lambda label, rival: slower(runs, rival, label))
        return claim(
            "dqn-ovc/tab3",
            "On Zipf a decision takes 0.207 ms, against Wolpertinger's 1.513.",
            judge(self.runner, primary, AGENT, cap=self.runner.few_seeds),
            departures=[_TIMES, "We time it at capacity 300, as the paper names none."],
            guess="Our compiled code decides these times. It would take the authors' own.",
        )
