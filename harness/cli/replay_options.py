"""The flags that describe a replay, for every command that takes them."""

from typing import Annotated, Any

import typer

_RULES = "Rules (each overrides the preset; `none` lifts a cost)"


def _rule(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=_RULES)


Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="NAME[:k=v,...]",
        help="A policy, or a Python file that holds one. Repeat it to compare several.",
    ),
]
Capacities = Annotated[
    list[str] | None,
    typer.Option("--capacity", metavar="SIZE", help="100 (objects), 10GB or 1%. May repeat."),
]
Seed = Annotated[int | None, typer.Option(help="The seed of the policy and of a generated trace.")]
Seeds = Annotated[int | None, typer.Option(metavar="N", help="Run seeds 0 to N-1.")]
Warmup = Annotated[
    str | None, typer.Option(metavar="N", help="First requests that go unscored: 20000 or 50%.")
]
Preset = Annotated[str | None, _rule("PRESET", "ideal, edge or video.")]
Misses = Annotated[str | None, _rule("MODE", "fetch (wait for the download) or redirect.")]
FetchLatency = Annotated[str | None, _rule("TIME", "The wait before a transfer: 0.05 or 50ms.")]
Backhaul = Annotated[str | None, _rule("RATE", "The rate that all transfers share: 5GB/s.")]
Link = Annotated[str | None, _rule("RATE", "The most that one transfer gets: 100Mbps.")]
MaxDownloads = Annotated[str | None, _rule("N", "The most downloads under way at once.")]
ServeRate = Annotated[str | None, _rule("RATE", "The rate at which a hit streams.")]
TimeScale = Annotated[str | None, _rule("N", "Divide all request times by N.")]
ObjectSize = Annotated[str | None, _rule("SIZE", "A size for a trace that has none: 1GB.")]
DelayedHits = Annotated[
    bool | None,
    typer.Option(
        "--delayed-hits/--no-delayed-hits",
        help="Whether a request waits for a download that is under way.",
        rich_help_panel=_RULES,
    ),
]
UnitSizes = Annotated[
    bool | None, typer.Option("--unit-sizes", help="Drop all sizes.", rich_help_panel=_RULES)
]
