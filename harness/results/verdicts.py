"""The checks that decide a paper's claims, and the rule that turns them into a claim's outcome.

A sample is one value per seed. Two samples are paired: their values come from the same seeds, in
the same order. `form` is a format, such as ".1%" or ",.0f".

A check may be made again on 10, 20, 40, ... seeds until it is decided. Each such look is allowed
only a share of the 5% of error, so that Student's intervals hold at all the looks together.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from harness.results.statistics import Estimate, mean_interval

CheckOutcome = Literal["supported", "contradicted", "equivalent", "undecided"]
Outcome = Literal["supported", "mixed", "tied", "contradicted", "undecided", "untestable"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
ERROR, FIRST_LOOK = 0.05, 5
_FORECAST_LOOKS = 10


@dataclass(frozen=True)
class Check:
    """One statement that a claim implies, whether our numbers bear it out, and those numbers."""

    text: str
    passed: bool
    evidence: str
    outcome: CheckOutcome | None = None
    """The check's outcome. Showing two samples to be equivalent passes a check that they are alike,
    and fails a check that one leads. Without an outcome, a check that did not pass is undecided."""
    doubt: float = 0.0
    """For a decided check, its p-value divided by the error rate allowed at that number of
    seeds."""
    seeds: int | None = None
    seeds_needed: int | None = None
    """For an undecided check, how many seeds would decide it if its mean and spread did not
    change."""
    parts: "Sequence[Check]" = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "passed", bool(self.passed))  # JSON refuses NumPy's bool.
        if self.outcome is None:
            object.__setattr__(self, "outcome", "supported" if self.passed else "undecided")

    @property
    def failed(self) -> bool:
        """Whether the statement was shown to be false, which is stronger than not passing."""
        return not self.passed and self.outcome != "undecided"

    @property
    def is_tie(self) -> bool:
        """Whether it failed only because a lead lies within its margin."""
        return self.failed and self.outcome == "equivalent"


@dataclass(frozen=True)
class Judgement:
    """A claim's primary check, for one form of the method. Its parts are the claim's settings."""

    check: Check
    control: Check | None = None
    """For a claim about learning: the same check, of a policy that has learnt nothing."""
    premises: Sequence[Check] = ()
    """What our agent must be shown to do before a loss of its counts against the paper."""

    @property
    def settings(self) -> Sequence[Check]:
        return self.check.parts or [self.check]

    @property
    def outcome(self) -> Outcome:
        if self.check.passed:
            return self.outcome_in_format_2
        holds = any(each.passed for each in self.settings)
        if not self.check.failed or not (holds or all(each.failed for each in self.settings)):
            return "undecided"
        if self._unmet:
            return "untestable" if self._unmet.failed else "undecided"
        return "mixed" if holds else "tied" if self.check.is_tie else "contradicted"

    @property
    def outcome_in_format_2(self) -> Outcome:
        """The older rule, under which any failure contradicts the claim."""
        if not self.check.passed:
            return "contradicted" if self.check.failed else "undecided"
        if self.control is None or self.control.failed:
            return "supported"
        return "untestable" if self.control.passed else "undecided"

    @property
    def _unmet(self) -> Check | None:
        """If the agent lost in some setting, the premise that most clearly does not hold."""
        unmet = [premise for premise in self.premises if not premise.passed]
        has_lost = self.check.failed and not self.check.is_tie
        return max(unmet, key=lambda premise: premise.failed) if unmet and has_lost else None

    @property
    def needs(self) -> str:
        """What it would take to settle the claim, if it is not settled."""
        if self.outcome not in ("undecided", "untestable"):
            return ""
        if unmet := self._unmet:
            return (
                f'No loss counts against the paper until we show that "{unmet.text}" '
                f"({unmet.evidence})."
            )
        if self.outcome == "untestable":
            return (
                "It holds, but also for a policy that learns nothing. It would take the paper's "
                "figures for a setting in which learning matters."
            )
        check = self.control if self.check.passed and self.control else self.check
        who = "The agent passes, but its control" if check is self.control else "It"
        if check.failed:
            check = next(each for each in self.settings if not each.failed)
        more = f"about {check.seeds_needed:,}" if check.seeds_needed else "thousands of"
        return f"{who} is undecided after {check.seeds or 0:,} seeds, and would take {more} seeds."


def estimate(sample: ArrayLike) -> Estimate:
    return mean_interval(np.ravel(sample).tolist())


def show(sample: ArrayLike, form: str = ".1%") -> str:
    """The mean and the half-width of its plain 95% interval: `58.6% ± 1.2%`."""
    return _show(*estimate(sample)[:2], form)


def _show(mean: float, half_width: float | None, form: str) -> str:
    spread = "" if half_width is None else f" ± {half_width:{form.lstrip('+')}}"
    return f"{mean:{form}}{spread}"


def show_all(samples: Mapping[str, ArrayLike], form: str = ".1%") -> str:
    return ", ".join(f"{label} {show(sample, form)}" for label, sample in samples.items())


def looks(cap: int, first: int = FIRST_LOOK) -> list[int]:
    """The numbers of seeds at which a check is evaluated. Each evaluation is called a look."""
    later = (FIRST_LOOK * 2**doublings for doublings in itertools.count(1))
    return [*itertools.takewhile(lambda seeds: seeds < cap, itertools.chain([first], later)), cap]


def error_allowed(seeds: int) -> float:
    """A quarter of `ERROR` at each of the first three looks, and half as much at each later one."""
    return ERROR / 4 / 2 ** max(0, len(looks(seeds)) - 3)


@dataclass(frozen=True)
class _Mean:
    value: float
    deviation: float
    seeds: int

    @classmethod
    def of(cls, sample: ArrayLike) -> "_Mean":
        values = np.ravel(np.asarray(sample, float))
        deviation = values.std(ddof=1) if np.ptp(values) else 0.0
        return cls(float(values.mean()), float(deviation), len(values))

    @property
    def error(self) -> float:
        return self.deviation / math.sqrt(self.seeds)

    @property
    def half_width(self) -> float | None:
        from scipy.special import stdtrit

        quantile = stdtrit(self.seeds - 1, 1 - error_allowed(self.seeds) / 2)
        return float(quantile * self.error) if self.seeds > 1 else None

    def doubt(self, low: float, high: float) -> float:
        """The doubt that the true mean lies from `low` to `high`. It is at most 1 if the whole
        interval lies there."""
        from scipy.special import stdtr

        room = min(self.value - low, high - self.value)
        if self.seeds < 2 or not room >= 0:
            return math.inf
        p_value = 2 * stdtr(self.seeds - 1, -room / self.error) if self.error else 0.0
        return float(p_value / error_allowed(self.seeds))


_Region = tuple[float, float, CheckOutcome, bool]
"""A range of values, with the outcome of a check whose whole interval lies in that range."""
_OVER_ZERO = math.ulp(0)


def _check(text: str, sample: ArrayLike, regions: Sequence[_Region], form: str, note: str) -> Check:
    """Decides a check by the first region that contains its whole interval."""
    mean = _Mean.of(sample)
    evidence = f"{_show(mean.value, mean.half_width, form)} over {mean.seeds} seeds{note}"
    for low, high, outcome, passed in regions:
        if mean.doubt(low, high) <= 1:
            doubt = min(mean.doubt(*other[:2]) for other in regions if other[3] == passed)
            return Check(text, passed, evidence, outcome, doubt, mean.seeds)
    later = (replace(mean, seeds=n) for n in looks(FIRST_LOOK << _FORECAST_LOOKS) if n > mean.seeds)
    enough = (m.seeds for m in later if any(m.doubt(*region[:2]) <= 1 for region in regions))
    return Check(text, False, evidence, seeds=mean.seeds, seeds_needed=next(enough, None))


def above(text: str, a: ArrayLike, b: ArrayLike, form: str = ".1%", margin: float = 0) -> Check:
    """The interval of `a - b` lies above `margin`. `b` may be a number. An interval within the
    margin of zero is a tie, and one that crosses the margin decides nothing."""
    regions: list[_Region] = [
        (math.nextafter(margin, math.inf), math.inf, "supported", True),
        (-math.inf, math.nextafter(-margin, -math.inf), "contradicted", False),
        (-margin, margin, "equivalent", False),
    ]
    note = f", margin {margin:{form}}" if margin else ""
    return _check(text, np.subtract(a, b), regions, "+" + form, note)


def not_below(text: str, a: ArrayLike, b: ArrayLike, slack: float, form: str = ".1%") -> Check:
    """The interval of `a - b` lies above `-slack`: noise alone cannot pass this."""
    regions: list[_Region] = [
        (-slack, math.inf, "supported", True),
        (-math.inf, -slack, "contradicted", False),
    ]
    return _check(text, np.subtract(a, b), regions, "+" + form, f", {-slack:+{form}} needed")


def _around(value: float, tolerance: float) -> list[_Region]:
    return [
        (value - tolerance, value + tolerance, "equivalent", True),
        (value + tolerance, math.inf, "contradicted", False),
        (-math.inf, value - tolerance, "contradicted", False),
    ]


def close(text: str, a: ArrayLike, b: ArrayLike, tolerance: float, form: str = ".1%") -> Check:
    """The interval of `a - b` lies within `tolerance` of zero."""
    note = f", margin {tolerance:{form}}"
    return _check(text, np.subtract(a, b), _around(0, tolerance), "+" + form, note)


def near(text: str, sample: ArrayLike, value: float, tolerance: float, form: str = ".1%") -> Check:
    """Our interval lies within `tolerance` of the paper's `value`."""
    note = f" against {value:{form}}, margin {tolerance:{form}}"
    return _check(text, sample, _around(value, tolerance), form, note)


def usually(text: str, happened: ArrayLike, share: float) -> Check:
    """A thing happens in more than `share` of all seeds, by the exact binomial test. It has the
    error of one of the first three looks."""
    from scipy.special import bdtr

    seeds, count = np.size(happened), int(np.count_nonzero(happened))
    evidence = f"in {count / seeds:.1%} of {seeds:,} seeds, {share:.0%} needed"
    passed = count > share * seeds
    tail = bdtr(seeds - count, seeds, 1 - share) if passed else bdtr(count, seeds, share)
    if (doubt := float(2 * tail / error_allowed(FIRST_LOOK))) <= 1:
        return Check(
            text, passed, evidence, "supported" if passed else "contradicted", doubt, seeds
        )
    needed = not_below(text, happened, share, 0).seeds_needed
    return Check(text, False, evidence, seeds=seeds, seeds_needed=needed)


def rising(text: str, samples: Sequence[ArrayLike], form: str = ".1%", margin: float = 0) -> Check:
    """The last sample is `above` the first, and no step goes back by more than the margin."""
    return _trend(text, samples, 1, form, margin)


def falling(text: str, samples: Sequence[ArrayLike], form: str = ".1%", margin: float = 0) -> Check:
    """The mirror of `rising`."""
    return _trend(text, samples, -1, form, margin)


def _trend(text: str, samples: Sequence[ArrayLike], sign: int, form: str, margin: float) -> Check:
    signed = [sign * np.asarray(sample, float) for sample in samples]
    ends = above(text, signed[-1], signed[0], form, margin)
    means = " → ".join(f"{estimate(sample).mean:{form}}" for sample in samples)
    evidence = f"{means}; {'rise' if sign > 0 else 'fall'} {ends.evidence}"
    back = -max(margin, _OVER_ZERO)
    steps = [_Mean.of(b - a).doubt(-math.inf, back) for a, b in itertools.pairwise(signed)]
    if (doubt := min(steps) * len(steps)) <= 1:
        return Check(text, False, evidence, "contradicted", doubt, ends.seeds)
    return replace(ends, evidence=evidence)


def at_least(text: str, checks: Sequence[Check], count: int | None = None) -> Check:
    """Combines several checks, such as one per capacity: `count` of them must pass, by default all.

    If a few of many parts can decide the claim, the parts share the allowed error, so that a claim
    with many parts does not fail by chance. If it fails only by ties, it is a tie.
    """
    to_pass = max(1, len(checks) if count is None else count)
    others = [check for check in checks if not check.passed]
    named = "".join(f"; not {c.text} ({c.evidence})" for c in others) if len(others) <= 3 else ""
    evidence = f"holds in {len(checks) - len(others)} of {len(checks)}{named}"
    seeds = max((check.seeds or 0 for check in checks), default=0) or None
    passes, failures = [c for c in checks if c.passed], [c for c in checks if c.failed]
    to_fail = len(checks) - to_pass + 1
    ways: list[tuple[CheckOutcome, list[Check], int]] = [
        ("supported", passes, to_pass),
        ("contradicted", [check for check in failures if not check.is_tie], to_fail),
        ("equivalent", [check for check in failures if check.is_tie], to_fail),
    ]
    if to_fail > 1:
        ways.append(("contradicted", failures, to_fail))
    for outcome, found, needed in ways:
        if 0 < needed <= len(found):
            doubt = sorted(check.doubt for check in found)[needed - 1] * (len(checks) - needed + 1)
            if doubt <= 1:
                return Check(text, found is passes, evidence, outcome, doubt, seeds, parts=checks)
    forecasts = [c.seeds_needed for c in others if not c.failed] or [2 * (seeds or 0)]
    needs = None if None in forecasts else max(filter(None, forecasts), default=None)
    return Check(text, False, evidence, seeds=seeds, seeds_needed=needs, parts=checks)
