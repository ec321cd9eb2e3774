"""The text, tables and figures of ACORN's report."""

import numpy as np

from harness.papers.acorn.claims import PLATEAU_BAND, Judging, sets_run, shares
from harness.papers.acorn.experiments import (
    BELADY,
    OFFLINE,
    OFFLINE_ACORN,
    OFFLINE_DDQN,
    ONLINE,
    PAPER_RULES,
    Scale,
    gain,
)
from harness.papers.acorn.movies import FLAT, SKEWED, spec_of
from harness.papers.common.judging import PRINTED
from harness.papers.common.runner import FIRST_SEED, PaperRunner, RecipeRuns
from harness.papers.common.tables import score_table
from harness.papers.common.training import training_section
from harness.results.claims import Figure, Line, Panel, Section, Table, line, show

EPOCH_DECISIONS = 2000
_Q_POINTS = 40


def describe_scale(runner: PaperRunner, scale: Scale) -> str:
    flat, skewed = (spec_of(name, FIRST_SEED) for name in (FLAT, SKEWED))
    return (
        "As in the paper: ten movies of 1 GB, a cache of three, an hour of ratings to a second, "
        "delayed hits, and ACORN's exact form. The paper names no movies, periods or edition of "
        "MovieLens, and ours has only 100,000 ratings, so every setting here counts as ours and no "
        f"claim can be contradicted. Each seed takes new movies: the flat sets begin with {flat} "
        f"and the skewed ones with {skewed}, and go on down the ranks. Agents learn from the first "
        "half of a set's requests and are scored on the later half. Popularity drifts over the "
        "years, so we also train on the even days and score the odd ones. The offline methods run "
        f"on up to {sets_run(runner)} sets of each kind, and the online ones on {runner.few_seeds}."
    )


def describe(judging: Judging, easy: RecipeRuns) -> list[Section]:
    panels = [
        s.training.panel("Hits over LRU's", [*OFFLINE], k) for k, s in judging.stations.items()
    ]
    text = (
        "The rate falls to zero by the end of each training. DL has a higher rate, which it needs."
    )
    return [
        training_section(text, panels, judging.premises),
        *(_popularity(judging), _hits(judging), _table_ii(judging), _online(judging)),
        _controls(judging, easy),
    ]


def _popularity(judging: Judging) -> Section:
    sets = sets_run(judging.runner)
    lines = [line(name, np.arange(1, 11), 100 * shares(name, sets)) for name in judging.stations]
    panel = Panel("Movie, by rank", "Share of requests (%)", lines)
    return Section("Popularity (Fig. 5)", [Figure("fig5", f"The mean of {sets} sets.", [panel])])


def _hits(judging: Judging) -> Section:
    sets, online = sets_run(judging.runner), {k: s.online for k, s in judging.stations.items()}
    settings = {", ".join(case): runs for case, runs in judging.both_splits.items()}
    with judging.runner.with_seeds(sets):
        labels = [OFFLINE_ACORN, *PAPER_RULES, BELADY]
        offline = score_table(f"Hits over LRU's, on {sets} sets.", settings, gain, "+.0%", labels)
    text = (
        f"The online methods ({', '.join(ONLINE)}) are the models that Fig. 8 ends with, frozen. "
        "Belady-48 must admit every newcomer, so it bounds nothing that may decline one."
    )
    caption = "Hits over LRU's on the later half, for the first sets."
    return Section("Hits (Fig. 6)", [offline, text, score_table(caption, online, gain, "+.0%")])


def _table_ii(judging: Judging) -> Section:
    labels = [PRINTED, OFFLINE_DDQN]

    def values_of(runs: RecipeRuns, label: str) -> Line:
        steps, values = runs.curve(label, "offline_q")
        parts = np.array_split(np.arange(len(steps)), min(_Q_POINTS, len(steps)))
        means = np.transpose([values[:, part].mean(axis=1) for part in parts])
        return line(label, [steps[part[-1]] for part in parts], means)

    panels = []
    for name, printed in ((name, each.printed) for name, each in judging.stations.items()):
        lines = [values_of(printed.runs[max(printed.runs)], label) for label in labels]
        panels.append(printed.panel("Hits over LRU's", labels, name))
        panels.append(Panel("Steps", "Mean Q of the log", lines, name))
    text = (
        "Here ACORN and offline DDQN have the rate and the target period of the paper's Table II. "
        "The paper does not say how long its offline epoch is, so we count steps. Rewards are "
        "centred, so values that have settled lie near zero."
    )
    figure = Figure("fig7", "Hits and values by the length of training.", panels)
    return Section("Offline training as printed (Fig. 7)", [text, figure])


def _online(judging: Judging) -> Section:
    def panel(name: str) -> Panel:
        curves = {label: judging.online_curve(name, label) for label in ONLINE}
        lines = [line(k, x / EPOCH_DECISIONS, 100 * y) for k, (x, y) in curves.items()]
        return Panel(f"Epochs of {EPOCH_DECISIONS:,} decisions", "Points over LRU", lines, name)

    scale, names = judging.scale, [*judging.stations]
    rows = [
        [
            k,
            *(
                show(judging.decisions_to_plateau(name, k) / EPOCH_DECISIONS, ".2f")
                for name in names
            ),
        ]
        for k in ONLINE
    ]
    text = (
        "The first half of a set is replayed in episodes, as in the paper's Algorithm 2, for "
        f"{scale.online_decisions:,} decisions with a gradient step for every {scale.train_every}. "
        "Two methods start from their offline models, and the other two explore at first. Our rate "
        "is 60 times the paper's, so epochs compare only in their order. These hits are on the "
        "training requests, which a network can memorise. A method has reached the plateau when it "
        f"first comes within {100 * PLATEAU_BAND:g} points of the four methods' mean last third."
    )
    figure = Figure("fig8", "Hit rate while learning online.", [*map(panel, names)])
    table = Table("Epochs to the plateau.", ["Method", *names], rows)
    return Section("Online fine-tuning (Fig. 8)", [text, figure, table])


def _controls(judging: Judging, easy: RecipeRuns) -> Section:
    sets = min(sets_run(judging.runner), 10)
    settings = {", ".join(case): runs for case, runs in judging.both_splits.items()}
    with judging.runner.with_seeds(sets):
        table = score_table(f"Hits over LRU's, on {sets} sets.", settings, gain, "+.0%")
    text = (
        "Offline ACORN is scored frozen, and offline DDQN is ACORN with a CQL weight of 0. "
        "The factored form is harness's default: an adaptation that predicts each object's "
        "popularity, on which no claim rests. The last three rows read future requests. The best "
        "static set is the ceiling for a fixed choice, and Belady with bypass is that for any."
    )
    zipf = score_table(
        "Hits over LRU's on an easy case.", {"Zipf, ten objects": easy}, gain, "+.0%"
    )
    return Section("Ceilings and controls", [text, table, zipf], is_ours=True)
