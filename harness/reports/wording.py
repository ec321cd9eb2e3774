"""The sentences that the terminal and the reports share: settings, findings and cautions."""

from collections.abc import Sequence
from statistics import fmean

from harness.reports.columns import COLUMNS
from harness.results.comparison import METRICS, Comparison, Section, grouped, sections
from harness.results.run import Run

_HARDLY_EVER = 1e-4
"""A cost that touches a smaller share of the requests than this changes no hit rate shown."""
_MOST_NAMES = 4


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str]) -> str:
    """`a, b and c`, or the first few and how many more."""
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def metric_name(metric: str) -> str:
    return COLUMNS[metric].title.lower()


def describe_trace(comparison: Comparison, name: str = "") -> str:
    return (name or comparison.trace) + " (synthetic)" * comparison.first.synthetic


def describe_capacity(comparison: Comparison) -> str:
    """A share comes with its amount, which may vary with the seed."""
    if not comparison.capacity.endswith("%"):
        return comparison.capacity
    about = "about " * (len({run.capacity for run in comparison.runs}) > 1)
    return f"{comparison.capacity} ({about}{comparison.first.room})"


def describe_scoring(comparison: Comparison) -> str:
    run, seeds = comparison.first, comparison.seeds
    about = "about " * (len({each.requests for each in comparison.runs}) > 1)
    warmup = f"a warm-up of {run.warmup_requests:,}" if run.warmup_requests else "no warm-up"
    seeded = f"seed {seeds[0]}" if len(seeds) == 1 else f"means of {len(seeds)} seeds"
    return f"{about}{counted(run.requests, 'request')} scored after {warmup}; {seeded}"


def finding(comparison: Comparison, metric: str) -> str:
    """What one comparison shows. Only a lead that its intervals bear out is said to win."""
    column, lead, name = COLUMNS[metric], comparison.lead(metric), metric_name(metric)
    if lead is None:
        policy = (comparison.online or list(comparison.by_policy))[0]
        value = column.cell(comparison, policy)
        return f"{policy} has a {name} of {value}, with no other online policy to rank it against."
    best = f"the {'highest' if METRICS[metric] > 0 else 'lowest'} {name}"
    value = column.cell(comparison, lead.policy, interval=False)
    if lead.tied:
        return f"{listed([lead.policy, *lead.tied])} tie for {best}, {value}."
    margin = f" ({column.change(lead.margin)} against {lead.runner_up})" if lead.margin else ""
    if not lead.within_noise:
        return f"{lead.policy} wins, with {best}: {value}{margin}."
    opening = f"{lead.policy} has {best}, {value}{margin}"
    if lead.margin is None or lead.margin.half_width is None:
        return f"{opening}. A single seed gives no interval, so no winner is named."
    return f"{opening}, but no winner is named: {_within_noise(lead.within_noise)}."


def _within_noise(policies: Sequence[str]) -> str:
    return f"{listed(policies)} {'is' if len(policies) == 1 else 'are'} within noise of it"


def standing(section: Section, metric: str) -> str:
    """What the comparisons of a section show together."""
    ranks, total = section.ranks(metric), len(section.comparisons)
    if len(ranks) < 2:
        return f"no two online policies ran in all {total} comparisons, so none is ranked overall."
    means = {policy: fmean(places) for policy, places in ranks.items()}
    best, second = list(means)[:2]
    scope = f"among {len(means)} policies in {total} comparisons"
    rank = f"the best mean rank by {metric_name(metric)}, {means[best]:.1f} {scope}"
    if means[best] == means[second]:
        return f"{listed([p for p in means if means[p] == means[best]])} share {rank}."
    opening = f"{best} has {rank}; {second} is next, at {means[second]:.1f}."
    if all(len(comparison.seeds) == 1 for comparison in section.comparisons):
        return f"{opening} A single seed gives no interval, so no winner is named."
    won = wins(section, metric).get(best, 0)
    return f"{opening} In {won or 'none'} of them {best} leads all others beyond the 95% interval."


def wins(section: Section, metric: str) -> dict[str, int]:
    leads = (comparison.lead(metric) for comparison in section.comparisons)
    clear = [lead.policy for lead in leads if lead and not lead.within_noise]
    return {policy: clear.count(policy) for policy in clear}


def cautions(comparison: Comparison) -> list[str]:
    """What the policies have to say, and where the rules do not suit the trace."""
    said = [
        (note, policy)
        for policy, by_seed in comparison.by_policy.items()
        for note in dict.fromkeys(note for run in by_seed.values() for note in run.notes)
    ]
    notes = [
        f"{listed([policy for _, policy in same])}: {note}"
        for note, same in grouped(said, lambda pair: pair[0]).items()
    ]
    if len({tuple(by_seed) for by_seed in comparison.by_policy.values()}) > 1:
        notes.append("Not every policy ran with every seed; differences use the seeds in common.")
    return notes + _unsuited_rules(comparison.runs)


def run_notes(runs: Sequence[Run]) -> list[str]:
    """The cautions of every comparison among `runs`, each once."""
    found = [each for section in sections(runs) for each in section.comparisons]
    notes = [
        f"{each.trace} at {each.capacity}: {note}" if len(found) > 1 else note
        for each in found
        for note in cautions(each)
    ]
    return list(dict.fromkeys(notes))


def _unsuited_rules(runs: Sequence[Run]) -> list[str]:
    replayed = [run for run in runs if run.found_under_way is not None]
    if not replayed:
        return []
    rules, notes = replayed[0].rules, []
    under_way = max((run.found_under_way or 0) / run.requests for run in replayed)
    if rules.downloads_take_time and under_way < _HARDLY_EVER:
        notes.append(
            "Download time hardly matters here: almost no request finds its object under way. "
            "Slow the network, or speed up the trace with --time-scale."
        )
    if rules.serve_rate and max(run.interrupted / run.requests for run in replayed) < _HARDLY_EVER:
        notes.append(
            "Interruptions hardly ever happen here. Lower --serve-rate to make them count."
        )
    load = max(run.backhaul_load or 0 for run in replayed)
    if load >= 1:
        notes.append(
            f"The backhaul is overloaded: downloads need up to {load:,.1f} times what it carries, "
            "so they pile up as long as the trace lasts. Raise --backhaul or lower --time-scale."
        )
    return notes
