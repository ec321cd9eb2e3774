"""The plots of a comparison report. However large a section is, it has at most four."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import fmean, median
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from harness.core.units import format_bytes, format_nanoseconds
from harness.reports import style
from harness.reports.columns import FINEST_NS, was_timed
from harness.reports.document import Plot
from harness.reports.labels import label_points, shortened
from harness.reports.tables import ordered
from harness.results.comparison import GAP_TO, Comparison, Section, grouped
from harness.results.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = TypeVar("Panel")

_MOST_LINES = 10
_MOST_PANELS = 12
_POINTS = 25
_BLACK = style.COLOURS.index("#000000")
_LATENCIES = {"decision_ns_p50": "Median decision", "decision_ns_p99": "99th percentile decision"}
_ENGINE_SERIES = ("hit_rate", "utility")


@dataclass(frozen=True)
class Plotter:
    section: Section
    metric: str
    baseline: str
    names: Mapping[str, str]

    def plots(self) -> Iterator[Plot]:
        """Those that the section has the data for."""
        everywhere = self.section.comparisons
        by_trace = grouped(everywhere, lambda each: (each.trace, each.first.capacity_unit))
        curves = [same for same in by_trace.values() if len(same) > 1]
        if curves:
            yield self._capacity_plot(curves)
        middles = [same[len(same) // 2] for same in grouped(everywhere, lambda c: c.trace).values()]
        if timelines := [
            each for each in middles if any("hit_rate" in r.series for r in each.runs)
        ]:
            # Lines that cross and waver need more room than a small plot has for ten.
            shown = self._best(_MOST_LINES if len(timelines) <= 2 else 6)
            caption = "Hit rate over time, as a mean over seeds. Any warm-up is shaded."
            draw = partial(_grid, timelines, partial(self._over_time, shown))
            yield Plot("hit-rate-over-time", caption + self._left_out(shown, timelines), draw)
        if len(self._costs("decision_ns_p50")) > 1:
            caption = "Hit rate against decision latency: up and to the left is better."
            caption += f" Anything under {FINEST_NS} ns is drawn at {FINEST_NS} ns."
            over = f" Means of {len(everywhere)} comparisons." * (len(everywhere) > 1)
            yield Plot("hit-rate-against-latency", caption + over, self._against_latency)
        if learning := _learning_panels(everywhere):
            caption = "What the policies recorded as they learned, a line for each seed."
            yield Plot("learning-curves", caption, partial(_grid, learning, self._learning))

    def _best(self, count: int) -> list[str]:
        """The baseline, a yardstick and the best of the others, in order of merit."""
        policies = ordered(self.section, self.metric)
        anchors = [policy for policy in (self.baseline, GAP_TO) if policy in policies]
        chosen = list(dict.fromkeys([*anchors, *policies]))[:count]
        return [policy for policy in policies if policy in chosen]

    @cached_property
    def _styles(self) -> dict[str, dict[str, Any]]:
        """Each policy is drawn one way throughout. Hollow markers let those beneath show."""
        shown = self._best(_MOST_LINES)
        fixed = {
            self.baseline: style.line_style(_BLACK) | {"linestyle": "-"},
            GAP_TO: {"color": style.GREY, "linestyle": ":", "marker": ""},
        }
        free = [i for i in range(_MOST_LINES) if i != _BLACK or self.baseline not in shown]
        looks = map(style.line_style, free)
        return {p: (fixed.get(p) or next(looks)) | {"fillstyle": "none"} for p in shown}

    def _left_out(self, shown: Collection[str], panels: Sequence[Any]) -> str:
        text, policies = "", len(self.section.policies)
        if len(shown) < policies:
            text += f" Of {policies} policies, the best and the yardsticks are drawn."
        if len(panels) > _MOST_PANELS:
            text += f" Of {len(panels)} traces, the first {_MOST_PANELS} are drawn."
        return text

    def _capacity_plot(self, curves: Sequence[Sequence[Comparison]]) -> Plot:
        """Good policies bunch together, so where there is room their gains are drawn too."""
        caption = "Hit rate by capacity, with 95% intervals where seeds differ."
        has_baseline = all(self.baseline in each.by_policy for same in curves for each in same)
        with_gains = has_baseline and len(self._styles) > 3 and len(curves) <= _MOST_PANELS // 2
        caption += f" On the right, the gain over {self.baseline}." * with_gains
        panels = [(same, as_gain) for same in curves for as_gain in (False, True)[: 1 + with_gains]]
        draw = partial(_grid, panels, self._by_capacity, 2 if with_gains else None)
        return Plot("hit-rate-by-capacity", caption + self._left_out(self._styles, curves), draw)

    def _by_capacity(self, axes: "Axes", panel: tuple[Sequence[Comparison], bool]) -> None:
        comparisons, as_gain = panel
        amounts = [fmean(run.capacity for run in each.runs) for each in comparisons]
        for policy, look in self._styles.items():
            rates = [
                each.difference(policy, self.baseline, "hit_rate")
                if as_gain
                else each.estimate(policy, "hit_rate")
                for each in comparisons
            ]
            pairs = zip(amounts, rates, strict=True)
            points = [(x, 100 * r.mean, 100 * (r.half_width or 0)) for x, r in pairs if r]
            if points and not (as_gain and policy not in comparisons[0].online):
                x, y, spread = np.array(points).T
                axes.plot(x, y, label=policy, **look)
                axes.vlines(x, y - spread, y + spread, color=look["color"], linewidth=1)
        unit = comparisons[0].first.capacity_unit
        style.log_axis(axes, "x", partial(format_bytes, digits=3) if unit == "bytes" else _count)
        if np.diff(np.log(amounts)).min() > np.log(amounts[-1] / amounts[0]) / 6:
            axes.set_xticks(amounts)
            axes.set_xticks([], minor=True)
        axes.set(
            title=shortened(self.names[comparisons[0].trace]),
            xlabel=f"Capacity ({unit})",
            ylabel=f"Points above {shortened(self.baseline)}" if as_gain else "Hit rate (%)",
        )

    def _over_time(self, shown: Sequence[str], axes: "Axes", comparison: Comparison) -> None:
        for index, policy in enumerate(shown):
            runs = comparison.by_policy.get(policy, {}).values()
            if curves := [_curve(run) for run in runs if "hit_rate" in run.series]:
                x, y = np.mean([curve for curve in curves if curve.shape == curves[0].shape], 0)
                # One that knows the future spends the warm-up preparing, not scoring.
                start = 0 if policy in comparison.online else comparison.first.warmup_requests
                x, y, look = x[x > start], 100 * y[x > start], self._styles[policy]
                axes.plot(x, y, label=policy, linewidth=1.3, markevery=(index % 5, 5), **look)
        if warmup := comparison.first.warmup_requests:
            axes.axvspan(0, warmup, color="#F0F0F0", zorder=0)
        axes.set_xlim(left=0)
        _count_axis(axes)
        title = shortened(f"{self.names[comparison.trace]} at {comparison.capacity}")
        axes.set(title=title, xlabel="Requests", ylabel="Hit rate (%)")

    def _costs(self, field: str) -> dict[str, tuple[float, float]]:
        """Latency and hit rate of each ranked policy."""
        everywhere, ranked = self.section.comparisons, self.section.ranks(self.metric)
        rates = [each.scores("hit_rate", ranked) for each in everywhere]
        costs = {}
        for policy in ranked:
            timed = [each.values(policy, field) for each in everywhere if was_timed(each, policy)]
            if latencies := [value for by_seed in timed for value in by_seed.values()]:
                hit_rate = 100 * fmean(each[policy] for each in rates)
                costs[policy] = max(FINEST_NS, median(latencies)), hit_rate
        return costs

    def _against_latency(self) -> str:
        """Many names need the whole width."""
        crowded = len(self._costs("decision_ns_p50")) > _MOST_LINES
        with style.figure(*((9, 11) if crowded else (12, 4.6))) as figure:
            panels = figure.subplots(*((2, 1) if crowded else (1, 2)))
            for axes, (field, title) in zip(panels, _LATENCIES.items(), strict=True):
                axes.set(xlabel=title, ylabel="Hit rate (%)")
                self._scatter(axes, self._costs(field))
            return style.to_svg(figure)

    def _scatter(self, axes: "Axes", costs: Mapping[str, tuple[float, float]]) -> None:
        for policy, point in costs.items():
            look = self._styles.get(policy, {"color": style.GREY, "marker": "."})
            axes.plot(*point, color=look["color"], marker=look["marker"], markersize=7)
        latencies = [latency for latency, _ in costs.values()]
        room = max(2.2, (max(latencies) / min(latencies)) ** 0.25)
        axes.set(xlim=(min(latencies) / room, max(latencies) * room), ymargin=0.1)
        style.log_axis(axes, "x", format_nanoseconds)
        label_points(axes, costs)

    def _learning(self, axes: "Axes", panel: tuple[Comparison, str, str]) -> None:
        comparison, policy, series = panel
        for index, run in enumerate(list(comparison.by_policy[policy].values())[:5]):
            if points := run.series.get(series):
                x, y = _thinned(np.array(points, float), 200).T
                look: dict[str, Any] = style.line_style(index) | {"linewidth": 1.2, "markersize": 4}
                axes.plot(x, y, label=f"seed {run.seed}", markevery=max(1, len(x) // 6), **look)
        _count_axis(axes)
        title = f"{shortened(policy)}\n{shortened(self.names[comparison.trace])}"
        axes.set(title=title, xlabel="Requests or steps", ylabel=shortened(series))


def _grid(
    panels: Sequence[Panel], draw: Callable[["Axes", Panel], None], columns: int | None = None
) -> str:
    """Small plots side by side, over one legend."""
    panels = panels[:_MOST_PANELS]
    columns = columns or (1 if len(panels) == 1 else 2 if len(panels) <= 6 else 3)
    rows = -(-len(panels) // columns)
    with style.figure(8 if columns == 1 else 10.5, rows * (4.9 - 0.6 * columns) + 0.6) as figure:
        figure.set_layout_engine("constrained", wspace=0.05, hspace=0.07)
        for index, panel in enumerate(panels, start=1):
            draw(figure.add_subplot(rows, columns, index), panel)
        lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
        across = min(
            5, (90 if columns == 1 else 120) // (min(40, max(map(len, lines), default=0)) + 7)
        )
        blanks = ["-" * min(40, len(name)) for name in lines]
        legend = figure.legend(lines.values(), blanks, loc="outside lower center", ncols=across)
        # Set afterwards, since matplotlib would leave out a name that starts with an underscore.
        for text, name in zip(legend.get_texts(), lines, strict=True):
            text.set_text(shortened(name))
        return style.to_svg(figure)


def _learning_panels(comparisons: Sequence[Comparison]) -> list[tuple[Comparison, str, str]]:
    """Each curve of each policy once, every policy's first before any second."""
    found: dict[tuple[str, str], tuple[int, Comparison]] = {}
    for each in comparisons:
        for policy, by_seed in each.by_policy.items():
            curves = next(iter(by_seed.values())).series
            own = [name for name in curves if name not in _ENGINE_SERIES and len(curves[name]) > 1]
            for place, name in enumerate(own):
                found.setdefault((policy, name), (place, each))
    chosen = sorted(found, key=lambda key: found[key][0])[:_MOST_PANELS]
    return [(found[key][1], *key) for key in found if key in chosen]


def _curve(run: Run) -> np.ndarray:
    """The middles and hit rates of about `_POINTS` stretches, none astride the warm-up's end."""
    ends, rates = np.array([(0, 0), *run.series["hit_rate"]], float).T
    hits, warmup = np.cumsum(rates * np.diff(ends, prepend=0)), run.warmup_requests
    before = min(round(_POINTS * warmup / ends[-1]), _POINTS - 1)
    warm, scored = (
        np.linspace(0, warmup, before + 1),
        np.linspace(warmup, ends[-1], _POINTS - before + 1),
    )
    edges = np.union1d(warm, scored)
    widths = np.diff(edges)
    return np.array([edges[1:] - widths / 2, np.diff(np.interp(edges, ends, hits)) / widths])


def _thinned(points: np.ndarray, most: int) -> np.ndarray:
    return np.array([part.mean(axis=0) for part in np.array_split(points, min(most, len(points)))])


def _count(value: float) -> str:
    limit, suffix = next(p for p in ((1e6, "M"), (1e3, "k"), (0, "")) if abs(value) >= p[0])
    return f"{value / (limit or 1):.4g}{suffix}"


def _count_axis(axes: "Axes") -> None:
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(lambda value, _: _count(value))
