"""The tables of a comparison report."""

from collections.abc import Mapping, Sequence
from statistics import fmean, median

from harness.core.units import format_nanoseconds
from harness.reports import wording
from harness.reports.columns import COLUMNS, NOTHING, format_gap, format_latency, was_timed
from harness.reports.document import Table
from harness.reports.markdown import Strong
from harness.results.comparison import GAP_FROM, METRICS, Comparison, Section
from harness.results.statistics import Estimate

_MOST_COLUMNS = 6


def ordered(section: Section, metric: str) -> list[str]:
    """The ranked policies, the best first; then other online ones; then the offline."""
    online = {policy for each in section.comparisons for policy in each.online}
    rest = sorted(section.policies, key=lambda policy: policy not in online)
    return list(dict.fromkeys([*section.ranks(metric), *rest]))


def _with_role(policy: str, comparisons: Sequence[Comparison]) -> str:
    roles = {each.role(policy) for each in comparisons if policy in each.by_policy}
    if roles == {"online"}:
        return policy
    return f"{policy} ({'bound' if roles == {'bound'} else 'reference'})"


def _table(caption: str, columns: Mapping[str, Sequence[str]]) -> Table:
    """A column with nothing in it is left out."""
    kept = {title: cells for title, cells in columns.items() if set(cells) != {NOTHING}}
    return Table(caption, list(kept), list(zip(*kept.values(), strict=True)))


def outcomes(comparison: Comparison, metric: str, baseline: str, caption: str) -> Table:
    """Every measure of one comparison. The winner, if there is one, is in bold."""
    means = {policy: comparison.estimate(policy, metric) for policy in comparison.by_policy}
    scores = {
        p: METRICS[metric] * mean.mean if mean else float("-inf") for p, mean in means.items()
    }
    policies = sorted(scores, key=lambda p: (comparison.role(p) != "online", -scores[p]))
    lead = comparison.lead(metric)
    winner = lead.policy if lead and not lead.within_noise else None
    columns = {
        "Policy": [Strong(p) if p == winner else _with_role(p, [comparison]) for p in policies]
    }
    if len({len(by_seed) for by_seed in comparison.by_policy.values()}) > 1:
        columns["Seeds"] = [str(len(comparison.by_policy[policy])) for policy in policies]
    for field, column in COLUMNS.items():
        if field == metric or (
            field not in ("hits", "train_s") and column.applies(comparison.runs)
        ):
            columns[column.title] = [column.cell(comparison, policy) for policy in policies]
        if field == metric:
            columns[f"Against {baseline}"] = [
                _against(comparison, policy, baseline, metric) for policy in policies
            ]
        if field == "hit_rate":
            columns["Gap closed"] = [format_gap(comparison.gap_closed(p)) for p in policies]
    return _table(caption, columns)


def _against(comparison: Comparison, policy: str, baseline: str, metric: str) -> str:
    difference = None if policy == baseline else comparison.difference(policy, baseline, metric)
    within_noise = difference is not None and difference.half_width and not difference.sign
    return "≈ " * bool(within_noise) + COLUMNS[metric].change(difference)


def league(section: Section, metric: str, baseline: str, caption: str) -> Table:
    """One row for each policy that is ranked across the section."""
    ranks, wins, everywhere = (
        section.ranks(metric),
        wording.wins(section, metric),
        section.comparisons,
    )
    columns = {
        "Policy": list(ranks),
        "Mean rank": [f"{fmean(places):.1f}" for places in ranks.values()],
        "Best": [f"{min(places):g}" for places in ranks.values()],
        "Worst": [f"{max(places):g}" for places in ranks.values()],
    }
    if any(len(each.seeds) > 1 for each in everywhere):
        columns["Clear wins"] = [str(wins.get(policy, 0)) for policy in ranks]
    rates = [each.scores("hit_rate", ranks) for each in everywhere]
    columns["Mean hit rate"] = [f"{fmean(each[policy] for each in rates):.2%}" for policy in ranks]
    columns[f"Ahead of / behind {baseline}"] = [
        _record([each.difference(policy, baseline, metric) for each in everywhere], metric)
        if policy != baseline
        else NOTHING
        for policy in ranks
    ]
    gapped = [each for each in everywhere if each.gap_closed(GAP_FROM) is not None]
    gaps = [[g for each in gapped if (g := each.gap_closed(p)) is not None] for p in ranks]
    columns["Median gap closed"] = [format_gap(median(own) if own else None) for own in gaps]
    return _table(caption, columns)


def _record(differences: Sequence[Estimate | None], metric: str) -> str:
    """How often a policy is ahead and behind. Where there is an interval, it must say so."""
    signs = [
        METRICS[metric] * (d.mean if d.half_width is None else d.sign) for d in differences if d
    ]
    return f"{sum(s > 0 for s in signs)} / {sum(s < 0 for s in signs)}" if signs else NOTHING


def overview(section: Section, metric: str, names: Mapping[str, str], caption: str) -> list[Table]:
    """The metric's mean for each policy in each comparison, the best online one in bold."""
    policies, column, everywhere = ordered(section, metric), COLUMNS[metric], section.comparisons
    count = -(-len(everywhere) // _MOST_COLUMNS)
    width = -(-len(everywhere) // count)
    tables = []
    for start in range(0, len(everywhere), width):
        part = everywhere[start : start + width]
        present = [p for p in policies if any(p in each.by_policy for each in part)]
        columns = {"Policy": [_with_role(policy, part) for policy in present]}
        for each in part:
            lead = each.lead(metric)
            best = [lead.policy, *lead.tied] if lead else []
            cells = {policy: column.cell(each, policy, interval=False) for policy in present}
            title = f"{names[each.trace]} at {each.capacity.partition(' ')[0]}"
            columns[title] = [Strong(cell) if p in best else cell for p, cell in cells.items()]
        tables.append(_table(caption, columns))
    return tables


def speed(section: Section, metric: str, caption: str) -> Table:
    """What each policy costs to run: medians over its runs."""
    policies = ordered(section, metric)
    cells = [_speed_cells(policy, section.comparisons) for policy in policies]
    titles = ("Decision", "Decision p99", "Per request", "Training", "Requests a second")
    columns = dict(zip(titles, zip(*cells, strict=True), strict=True))
    names = [_with_role(policy, section.comparisons) for policy in policies]
    return _table(caption, {"Policy": names, **columns})


def _speed_cells(policy: str, comparisons: Sequence[Comparison]) -> list[str]:
    def latency(field: str, among: Sequence[Comparison]) -> str:
        values = [value for each in among for value in each.values(policy, field).values()]
        return format_latency(median(values)) if values else NOTHING

    runs = [run for each in comparisons for run in each.by_policy.get(policy, {}).values()]
    timed = [each for each in comparisons if was_timed(each, policy)]
    training_s = median(run.train_s for run in runs)
    rate = median((run.requests + run.warmup_requests) / max(run.replay_s, 1e-9) for run in runs)
    return [
        latency("decision_ns_p50", timed),
        latency("decision_ns_p99", timed),
        latency("request_ns_p50", comparisons),
        format_nanoseconds(training_s * 1e9) if training_s else NOTHING,
        f"{float(f'{rate:.2g}'):,.0f}",
    ]
