"""Options of the benchmarks, and the table of ratios that ends their run."""

import statistics
from collections import defaultdict
from collections.abc import Iterator

import pytest

Rows = dict[str, dict[str, float]]
"""Million requests per second, by policy and column."""
TABLES = pytest.StashKey[dict[str, Rows]]()
OURS = ("no costs", "costs", "all rules")


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--requests", type=int, default=10_000_000, help="Length of the trace.")
    parser.addoption("--rounds", type=int, default=3, help="Timings of each; the best counts.")
    parser.addoption(
        "--cpu-time", action="store_true", help="Compare CPU time, as suits a busy machine."
    )


@pytest.fixture(scope="session")
def tables(pytestconfig: pytest.Config) -> dict[str, Rows]:
    return pytestconfig.stash.setdefault(TABLES, defaultdict(dict))


def pytest_terminal_summary(
    terminalreporter: pytest.TerminalReporter, config: pytest.Config
) -> None:
    for name, rows in config.stash.get(TABLES, {}).items():
        requests, clock = config.option.requests, "CPU" if config.option.cpu_time else "wall"
        terminalreporter.section(f"million requests a second: {requests:,} requests, {clock} time")
        show = _ratios if name.startswith("peer") else _beside_plain if name == "http" else _rates
        for line in show(rows):
            terminalreporter.write_line(line)


def _ratios(rows: Rows) -> Iterator[str]:
    yield "| Policy | libcachesim | No costs | Ratio | Costs | Ratio | All rules | Ratio |"
    yield "|---|--:|" + "--:|--:|" * len(OURS)
    for name, row in rows.items():
        cells = [f"{row[key]:.1f} | {row[key] / row['libcachesim']:.1f}x" for key in OURS]
        yield f"| {name} | {row['libcachesim']:.2f} | {' | '.join(cells)} |"
    if compiled := [row for name, row in rows.items() if not name.endswith(".py")]:
        ratios = [[row[key] / row["libcachesim"] for row in compiled] for key in OURS]
        cells = [f"| {statistics.geometric_mean(each):.1f}x |" for each in ratios]
        yield f"| Geometric mean of the compiled | | {' '.join(cells)}"


def _beside_plain(rows: Rows) -> Iterator[str]:
    yield "| Trace | Case | Loop | Time over plain | With reading the log | Time over plain |"
    yield "|---|---|--:|--:|--:|--:|"
    for name, row in rows.items():
        plain = rows[f"{name.partition(' | ')[0]} | plain"]
        cells = [f"{row[key]:.1f} | {plain[key] / row[key]:.1f}x" for key in row]
        yield f"| {name} | {' | '.join(cells)} |"


def _rates(rows: Rows) -> Iterator[str]:
    columns = next(iter(rows.values()))
    yield f"| Policy | {' | '.join(columns)} |"
    yield "|---|" + "--:|" * len(columns)
    for name, row in rows.items():
        yield f"| {name} | {' | '.join(f'{rate:.1f}' for rate in row.values())} |"
