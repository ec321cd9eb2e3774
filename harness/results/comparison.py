"""Sorts runs into those that may be compared, and says what each comparison shows."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple, TypeVar

from harness.core import units
from harness.core.rules import Rules
from harness.results.run import Run
from harness.results.statistics import Estimate, mean_interval, paired_difference, ranks

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

METRICS = {"hit_rate": 1, "byte_hit_rate": 1, "utility": 1, "mean_wait_s": -1}
"""What policies may be ranked by: 1 where more is better, -1 where less is."""
GAP_FROM, GAP_TO = "lru", "belady-bypass"


class Lead(NamedTuple):
    """The online policy with the best mean, and how far that can be trusted."""

    policy: str
    tied: list[str]
    """Those with the very same mean."""
    within_noise: list[str]
    """Those that it does not beat by the whole interval of the paired difference."""
    runner_up: str
    margin: Estimate | None


@dataclass(frozen=True)
class Comparison:
    """Policies on one trace at one capacity, under the same rules and warm-up."""

    trace: str
    capacity: str
    by_policy: dict[str, dict[int, Run]]
    """Each policy's run for each seed."""

    @property
    def runs(self) -> list[Run]:
        return [run for by_seed in self.by_policy.values() for run in by_seed.values()]

    @property
    def first(self) -> Run:
        """Stands for all in what they share."""
        return self.runs[0]

    @property
    def seeds(self) -> list[int]:
        return sorted({run.seed for run in self.runs})

    @property
    def online(self) -> list[str]:
        return [policy for policy in self.by_policy if self.role(policy) == "online"]

    def role(self, policy: str) -> str:
        roles = {run.role for run in self.by_policy[policy].values()}
        return roles.pop() if len(roles) == 1 else "reference"

    def values(self, policy: str, field: str) -> dict[int, float]:
        """By seed. Empty where the policy did not run, or does not know this field."""
        found = {seed: getattr(run, field) for seed, run in self.by_policy.get(policy, {}).items()}
        return {seed: value for seed, value in found.items() if value is not None}

    def estimate(self, policy: str, field: str) -> Estimate | None:
        values = self.values(policy, field)
        return mean_interval(values.values()) if values else None

    def difference(self, policy: str, other: str, field: str) -> Estimate | None:
        return paired_difference(self.values(policy, field), self.values(other, field))

    def gap_closed(self, policy: str) -> float | None:
        """0 at the hits of lru and 1 at those of belady-bypass, over the seeds all three have."""
        ours, low, high = (self.values(name, "hits") for name in (policy, GAP_FROM, GAP_TO))
        seeds = ours.keys() & low.keys() & high.keys()
        gap = sum(high[seed] - low[seed] for seed in seeds)
        return sum(ours[seed] - low[seed] for seed in seeds) / gap if gap > 0 else None

    def scores(self, metric: str, policies: Iterable[str]) -> dict[str, float]:
        """Means, signed so that more is better, over the seeds that all of `policies` have."""
        values = {policy: found for policy in policies if (found := self.values(policy, metric))}
        shared = [seed for seed in self.seeds if all(seed in each for each in values.values())]
        return {
            policy: METRICS[metric] * fmean(found[seed] for seed in shared or found)
            for policy, found in values.items()
        }

    def lead(self, metric: str) -> Lead | None:
        """None unless two policies or more are online."""
        scores = self.scores(metric, self.online)
        if len(scores) < 2:
            return None
        best, *rest = sorted(scores, key=lambda policy: -scores[policy])
        margins = {policy: self.difference(best, policy, metric) for policy in rest}
        return Lead(
            policy=best,
            tied=[policy for policy in rest if scores[policy] == scores[best]],
            within_noise=[p for p, m in margins.items() if not m or m.sign != METRICS[metric]],
            runner_up=rest[0],
            margin=margins[rest[0]],
        )


@dataclass(frozen=True)
class Section:
    """Comparisons under the same costs and warm-up. Only these are ever ranked together."""

    rules: Rules
    """Without a time scale or an object size that only some of the traces have."""
    warmup: str
    comparisons: list[Comparison]

    @property
    def runs(self) -> list[Run]:
        return [run for comparison in self.comparisons for run in comparison.runs]

    @property
    def policies(self) -> list[str]:
        return list(dict.fromkeys(p for each in self.comparisons for p in each.by_policy))

    def ranks(self, metric: str) -> dict[str, list[float]]:
        """The rank in each comparison of the online policies that ran in all, the best first."""
        online = [set(comparison.online) for comparison in self.comparisons]
        everywhere = [p for p in self.policies if all(p in each for each in online)]
        tables = [ranks(each.scores(metric, everywhere)) for each in self.comparisons]
        found = {policy: [table[policy] for table in tables] for policy in everywhere}
        return dict(sorted(found.items(), key=lambda item: sum(item[1])))


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """In order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def sections(runs: Sequence[Run]) -> list[Section]:
    """A time scale and an object size fit a trace to the rules, so they may differ between the
    traces of a section; where they differ for one trace, they part sections too."""
    trace_name, policy_name = _trace_namer(runs), _policy_namer(runs)
    found = []
    for (costs, warmup), alike in grouped(runs, lambda r: (_costs(r.rules), _warmup(r))).items():
        varies = len({(r.trace, r.rules) for r in alike}) > len({r.trace for r in alike})
        for members in grouped(alike, lambda r: r.rules).values() if varies else [alike]:
            comparisons = [
                Comparison(trace, capacity, _by_policy(same, policy_name))
                for trace, on_trace in grouped(members, trace_name).items()
                for capacity, same in _by_capacity(on_trace)
            ]
            uniform = len({run.rules for run in members}) == 1
            found.append(Section(members[0].rules if uniform else costs, warmup, comparisons))
    return found


def current(runs: Sequence[Run]) -> list[Run]:
    """Without the runs of a trace or a policy that has since changed and been run again."""
    oldest_first = sorted(runs, key=lambda run: run.created)
    content = {_trace_slot(run): run.trace_hash for run in oldest_first}
    kept = [run for run in oldest_first if run.trace_hash == content[_trace_slot(run)]]
    source = {_policy_slot(run): run.policy_hash for run in kept}
    kept = [run for run in kept if run.policy_hash == source[_policy_slot(run)]]
    return list({(_policy_slot(run), run.seed): run for run in kept}.values())


def _trace_slot(run: Run) -> Hashable:
    return run.trace, run.seed if run.synthetic else None


def _policy_slot(run: Run) -> Hashable:
    return run.trace, run.rules, _warmup(run), _capacity(run), run.policy_spec


def _costs(rules: Rules) -> Rules:
    return replace(rules, time_scale=1.0, object_size=None)


def _percent(spec: str) -> str | None:
    """A share comes to another amount for each seed of a generated trace, so it goes by name."""
    number, unit = units.split(spec)
    return f"{float(number):g}%" if unit == "%" and number else None


def _warmup(run: Run) -> str:
    counted = f"{run.warmup_requests:,} requests" if run.warmup_requests else "none"
    return _percent(run.warmup_spec) or counted


def _capacity(run: Run) -> str:
    exact = units.format_bytes(run.capacity, 15) if run.capacity_unit == "bytes" else str(run.room)
    return _percent(run.capacity_spec) or exact


def _by_capacity(runs: list[Run]) -> list[tuple[str, list[Run]]]:
    groups = grouped(runs, _capacity).items()
    return sorted(groups, key=lambda group: (group[1][0].capacity_unit, group[1][0].capacity))


def _by_policy(runs: list[Run], name: Callable[[Run], str]) -> dict[str, dict[int, Run]]:
    return {
        policy: {run.seed: run for run in sorted(own, key=lambda run: (run.seed, run.created))}
        for policy, own in grouped(runs, name).items()
    }


def _trace_namer(runs: Sequence[Run]) -> Callable[[Run], str]:
    """Different requests under one name, such as two frames, are told apart by their hash."""
    slots = grouped(runs, _trace_slot).values()
    clashing = {same[0].trace for same in slots if len({run.trace_hash for run in same}) > 1}
    return lambda run: f"{run.trace} {run.trace_hash[:8]}" if run.trace in clashing else run.trace


def _policy_namer(runs: Sequence[Run]) -> Callable[[Run], str]:
    """Different policies under one name are told apart by their files."""
    clashing = {
        label
        for label, same in grouped(runs, lambda run: run.label).items()
        if len({r.policy_spec for r in same}) > 1 and len({r.policy_hash for r in same}) > 1
    }
    return lambda run: run.policy_spec if run.label in clashing else run.label
