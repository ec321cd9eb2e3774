"""ACORN's Figures 5 to 8, on sets of ten movies."""

from harness.papers.acorn import claims, experiments, sections
from harness.papers.acorn.experiments import FULL, OFFLINE_ACORN, QUICK, RULES
from harness.papers.acorn.movies import POPULARITIES, SKEWED
from harness.papers.common.judging import gains
from harness.papers.common.runner import PaperRunner
from harness.results.claims import Findings

TITLE = "Agile Cache Replacement in Edge Computing via Offline-Online Deep Reinforcement Learning"
AUTHORS = "Zhe Wang, Jia Hu, Geyong Min, Zhiwei Zhao and Zi Wang"


def reproduce(runner: PaperRunner) -> Findings:
    scale = runner.pick(full=FULL, quick=QUICK)
    stations = {name: experiments.run_station(runner, scale, name) for name in POPULARITIES}
    easy = experiments.run_easy_case(runner, scale)
    judging = claims.Judging.of(runner, scale, stations, easy)
    setting = "Sets of ten skewed movies, capacity 3, trained offline"
    return Findings(
        sections.describe_scale(runner, scale),
        judging.claims(),
        sections.describe(judging, easy),
        gains(runner, stations[SKEWED].offline, OFFLINE_ACORN, list(RULES), setting),
    )
