"""The plots of a comparison report. However large a section is, it has at most four."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import fmean, median
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from harness.core.units import format_bytes, format_nanoseconds
from harness.reports import style
from harness.reports.columns import was_timed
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
            caption = "Hit rate by capacity, with 95% intervals where seeds differ."
            draw = partial(_grid, curves, self._by_capacity)
            yield Plot("hit-rate-by-capacity", caption + self._left_out(curves), draw)
        middles = [same[len(same) // 2] for same in grouped(everywhere, lambda c: c.trace).values()]
        if timelines := [each for each in middles if any(r.series for r in each.runs)]:
            caption = "Hit rate over time, as a mean over seeds. Any warm-up is shaded."
            draw = partial(_grid, timelines, self._over_time)
            yield Plot("hit-rate-over-time", caption + self._left_out(timelines), draw)
        if len(self._costs) > 1:
            caption = "Hit rate against median decision latency: up and to the left is better."
            over = f" Means of {len(everywhere)} comparisons." * (len(everywhere) > 1)
            yield Plot("hit-rate-against-latency", caption + over, self._against_latency)
        if learning := _learning_panels(everywhere):
            caption = "What the policies recorded as they learned, a line for each seed."
            yield Plot("learning-curves", caption, partial(_grid, learning, self._learning))

    @cached_property
    def _styles(self) -> dict[str, dict[str, Any]]:
        """The best policies, the baseline and a yardstick, each drawn one way throughout."""
        policies = ordered(self.section, self.metric)
        anchors = [policy for policy in (self.baseline, GAP_TO) if policy in policies]
        chosen = list(dict.fromkeys([*anchors, *policies]))[:_MOST_LINES]
        shown = [policy for policy in policies if policy in chosen]
        styles = {policy: style.line_style(index) for index, policy in enumerate(shown)}
        if GAP_TO in styles:
            styles[GAP_TO] = {"color": style.GREY, "linestyle": ":", "marker": ""}
        return styles

    def _left_out(self, panels: Sequence[Any]) -> str:
        lines, policies = len(self._styles), len(self.section.policies)
        return f" Shown: the best {lines} of {policies} policies, with the yardsticks." * (
            lines < policies
        ) + f" The first {_MOST_PANELS} of {len(panels)} traces." * (len(panels) > _MOST_PANELS)

    def _by_capacity(self, axes: "Axes", comparisons: Sequence[Comparison]) -> None:
        amounts = [fmean(run.capacity for run in each.runs) for each in comparisons]
        for policy, look in self._styles.items():
            rates = zip(amounts, (c.estimate(policy, "hit_rate") for c in comparisons), strict=True)
            points = [(x, 100 * r.mean, 100 * (r.half_width or 0)) for x, r in rates if r]
            if points:
                x, y, spread = np.array(points).T
                axes.plot(x, y, label=policy, **look)
                axes.vlines(x, y - spread, y + spread, color=look["color"], linewidth=1)
        unit = comparisons[0].first.capacity_unit
        label: Any = partial(format_bytes, digits=3) if unit == "bytes" else _count
        style.log_axis(axes, "x", label)
        title = shortened(self.names[comparisons[0].trace])
        axes.set(title=title, xlabel=f"Capacity ({unit})", ylabel="Hit rate (%)")

    def _over_time(self, axes: "Axes", comparison: Comparison) -> None:
        for index, (policy, look) in enumerate(self._styles.items()):
            runs = [r for r in comparison.by_policy.get(policy, {}).values() if r.series]
            if runs:
                x, y = _mean_curve(runs)
                every = (index % 5 if len(x) > 10 else 0, 5 if len(x) > 10 else 1)
                axes.plot(x, 100 * y, label=policy, markevery=every, **look)
        if warmup := comparison.first.warmup_requests:
            axes.axvspan(0, warmup, color="#F0F0F0", zorder=0)
        axes.set_xlim(left=0)
        _count_axis(axes)
        title = shortened(f"{self.names[comparison.trace]}, {comparison.capacity}")
        axes.set(title=title, xlabel="Requests", ylabel="Hit rate (%)")

    @cached_property
    def _costs(self) -> dict[str, tuple[float, float]]:
        """Latency and hit rate of each ranked policy."""
        everywhere, ranked = self.section.comparisons, self.section.ranks(self.metric)
        rates = [each.scores("hit_rate", ranked) for each in everywhere]
        costs = {}
        for policy in ranked:
            timed = [
                c.values(policy, "decision_ns_p50") for c in everywhere if was_timed(c, policy)
            ]
            if latencies := [value for by_seed in timed for value in by_seed.values()]:
                costs[policy] = max(1, median(latencies)), 100 * fmean(r[policy] for r in rates)
        return costs

    def _against_latency(self) -> str:
        with style.figure(8, 4.2 + 0.06 * min(len(self._costs), 40)) as figure:
            axes = figure.add_subplot(xlabel="Decision latency", ylabel="Hit rate (%)")
            plain = {"color": style.GREY, "marker": "."}
            for policy, point in self._costs.items():
                axes.plot(*point, **self._styles.get(policy, plain) | {"markersize": 7})
            axes.margins(0.12)
            style.log_axis(axes, "x", format_nanoseconds)
            label_points(axes, self._costs)
            return style.to_svg(figure)

    def _learning(self, axes: "Axes", panel: tuple[Comparison, str, str]) -> None:
        comparison, policy, series = panel
        for index, run in enumerate(list(comparison.by_policy[policy].values())[:5]):
            if points := run.series.get(series):
                x, y = _thinned(np.array(points, float), 200).T
                look = style.line_style(index) | {"linewidth": 1.2, "markersize": 4}
                axes.plot(x, y, label=f"seed {run.seed}", markevery=max(1, len(x) // 6), **look)
        _count_axis(axes)
        title = f"{shortened(policy)}\n{shortened(self.names[comparison.trace])}"
        axes.set(title=title, xlabel="Requests or steps", ylabel=shortened(series))


def _grid(panels: Sequence[Panel], draw: Callable[["Axes", Panel], None]) -> str:
    """Small plots side by side, over one legend."""
    panels = panels[:_MOST_PANELS]
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)
    with style.figure(8 if columns == 1 else 10, rows * (4.8 - 0.65 * columns) + 0.6) as figure:
        figure.set_layout_engine("constrained")
        for index, panel in enumerate(panels, start=1):
            draw(figure.add_subplot(rows, columns, index), panel)
        lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
        across = min(5, 80 // (min(40, max(map(len, lines), default=0)) + 7))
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


def _mean_curve(runs: Sequence[Run]) -> tuple[np.ndarray, np.ndarray]:
    """The hit rate of about `_POINTS` stretches, at their middles, averaged over the runs."""
    curves = []
    for run in runs:
        ends, rates = np.array([(0, 0), *run.series["hit_rate"]], float).T
        hits = np.cumsum(rates * np.diff(ends, prepend=0))
        edges = np.linspace(0, ends[-1], _POINTS + 1)
        curves.append([edges[1:] - edges[1] / 2, np.diff(np.interp(edges, ends, hits)) / edges[1]])
    x, y = np.mean(curves, axis=0)
    return x, y


def _thinned(points: np.ndarray, most: int) -> np.ndarray:
    return np.array([part.mean(axis=0) for part in np.array_split(points, min(most, len(points)))])


def _count(value: float) -> str:
    limit, suffix = next(p for p in ((1e6, "M"), (1e3, "k"), (0, "")) if abs(value) >= p[0])
    return f"{value / (limit or 1):.4g}{suffix}"


def _count_axis(axes: "Axes") -> None:
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(lambda value, _: _count(value))
