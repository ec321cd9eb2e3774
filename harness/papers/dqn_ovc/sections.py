"""The report's tables and figures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.papers.common.runner import RecipeRuns
from harness.papers.common.tables import across, decision_table, lead_table, score_table
from harness.papers.common.training import training_section
from harness.papers.dqn_ovc.day import during
from harness.papers.dqn_ovc.experiments import (
    AGENT,
    COSTS_CAPACITY,
    FIVE,
    INFINITE,
    MAIN_CAPACITY,
    OFF,
    RIVALS,
    WOLPERTINGER,
    Results,
    Scale,
    Settings,
)
from harness.results.claims import Check, Figure, Line, Panel, Section, Table, line, show

_SPANS = [range(start, start + 4) for start in range(0, 24, 4)]


def describe(scale: Scale, results: Results, premises: Sequence[Check]) -> list[Section]:
    panels = [
        results.training.panel("Hit rate less LFU's", [AGENT, "LSTM", "FNN"], "Video"),
        results.zipf_training.panel("Hit rate less LFU's", [AGENT], "Zipf, capacity 50"),
    ]
    return [
        training_section(
            "The agent's two neural rivals train for as long as it.", panels, premises
        ),
        *(_over_a_day(results.day), _capacity(results), _costs(results.modes)),
        *(_on_zipf(results.zipf), _controls(results.controls), _viewers(scale, results)),
    ]


def _over_a_day(day: RecipeRuns) -> Section:
    def by_span(label: str) -> np.ndarray:
        return np.transpose([during(day, label, hours) for hours in _SPANS])

    def drawn(label: str, values: np.ndarray) -> Line:
        return line(label, [hours.start + 2 for hours in _SPANS], values)

    rows = [[k, *map(show, by_span(k).T), show(during(day, k))] for k in day]
    header = ["Policy", *(f"{hours.start}-{hours.stop} h" for hours in _SPANS), "All day"]
    means = [replace(drawn(k, by_span(k)), half_width=None) for k in (*FIVE, OFF)]
    shares = [drawn(k, by_span(k) / by_span(OFF).clip(1e-9)) for k in FIVE]
    return Section(
        "Hit rate over the day (Fig. 3 and 6)",
        [
            "With our thinner traffic, the cache holds a far larger share of the segments of the "
            "last 30 s than the paper's did, and at dawn all of them. That handicaps every policy "
            "that sees only those 30 s, against AViC and OFF. OFF is the best greedy look-ahead "
            "that we found, and is no bound. Nor is the infinite cache, which also has only 50 "
            "downloads at a time.",
            Table(f"Hit rate at capacity {MAIN_CAPACITY}.", header, rows),
            Figure("fig3", "Mean hit rate over 4 hours.", [Panel("Hour", "Hit rate", means)]),
            Figure(
                "fig6", "The same as a share of OFF's.", [Panel("Hour", "Share of OFF's", shares)]
            ),
        ],
    )


def _capacity(results: Results) -> Section:
    sized = results.sized
    means = [replace(across(sized, label), half_width=None) for label in FIVE]
    gaps = [across(sized, label, less="LFU") for label in FIVE]
    panels = [Panel("Capacity", "Hit rate", means), Panel("Capacity", "Less LFU's", gaps)]
    return Section(
        "Hit rate by capacity (Fig. 4 and Table II)",
        [
            "Every cache starts empty and gains at most 50 segments in 8 s, and a policy that "
            "cancels downloads gains fewer. A predictor's values change in every slot, so it may "
            "cancel most of its downloads: where its hit rate stops rising with capacity, its "
            "cache never filled. Each is therefore also run without cancelling. The infinite cache "
            "spends its downloads on every miss, so it is no ceiling here.",
            score_table("Hit rate with both costs.", sized, labels=(AGENT, *RIVALS, INFINITE)),
            lead_table(sized, AGENT),
            Figure(
                "fig4", "Mean hit rate by capacity, and the paired difference from LFU.", panels
            ),
            "For the times, each network values every changed segment, with no memo of states.",
            decision_table({MAIN_CAPACITY: results.timed}, (AGENT, "FNN", "LSTM")),
        ],
    )


def _costs(modes: dict[str, RecipeRuns]) -> Section:
    return Section(
        "The four cost modes (Fig. 5)",
        [
            f"At capacity {COSTS_CAPACITY}. Download only is --serve-rate none, interruption only "
            "--link none, and no cost is both. All four keep the slots and the 50 downloads.",
            score_table("Hit rate in each mode.", modes, labels=(AGENT, *RIVALS)),
            lead_table(modes, AGENT),
        ],
    )


def _on_zipf(zipf: Settings) -> Section:
    lines = [across(zipf, label) for label in zipf[max(zipf)]]
    return Section(
        "On Zipf, against Wolpertinger (Fig. 7 and Table III)",
        [
            "Both agents are trained first on a separate trace, and start with an empty cache. "
            "DQN-OVC has 6 hidden units and no memo of states. LFU counts the requests for cached "
            "files, as in Wolpertinger's paper: over the last 30 requests it would be LRU. The "
            "best static set's lead over it is about all that there is to gain.",
            score_table("Hit rate at each capacity.", zipf),
            score_table("Less LFU's.", zipf, lambda r, k: r.of(k) - r.of("LFU"), "+.1%"),
            Figure(
                "fig7", "Hit rate by capacity.", [Panel("Capacity", "Hit rate", lines, log_x=True)]
            ),
            decision_table(zipf, (AGENT, WOLPERTINGER)),
        ],
    )


def _controls(runs: RecipeRuns) -> Section:
    rows = [[k, show(runs.of(k)), show(runs.of(k) - runs.of("LFU"), "+.1%")] for k in runs]
    return Section(
        "Ceilings and controls",
        [
            "Two parts of our agent's value are hand-coded: a point for each live stream that an "
            "eviction would cut, and a discount for the wait of a download. The untrained agent "
            "has both. The rows take each away, and give the stream term to every rival. As "
            "printed, the agent has the paper's loss, plain gradient descent at 1e-9, a discount "
            "of 1, and a quarter of the steps. The stream term does nothing for a policy whose "
            "cache never filled.",
            Table(f"At capacity {MAIN_CAPACITY}.", ["Policy", "Hit rate", "Less LFU's"], rows),
        ],
        is_ours=True,
    )


def _viewers(scale: Scale, results: Results) -> Section:
    text = (
        f"These traces last {scale.thin_minutes:g} minutes, at {scale.thin_traffic:.0%} of the "
        "traffic. Pausing viewers stop in 30% of segments, for 2 minutes on average. Leaving "
        "viewers go after 30% of the later segments, where steady ones go after 6%. The columns "
        f"are capacities with both costs, and then the cost modes at {COSTS_CAPACITY}."
    )
    tables = [
        lead_table({**sized, **modes}, AGENT)._replace(
            caption=f"The agent's lead, with {kind} viewers."
        )
        for kind, (sized, modes) in results.viewers.items()
    ]
    return Section("Other viewers, and less traffic", [text, *tables], is_ours=True)
