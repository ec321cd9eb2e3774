"""LRU under HTTP rules, with locations and in a fleet, beside the plain loop on the same trace."""

import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import pytest

import harness
from benchmarks import edge_log

PLAIN = {"plain": {"rules": "ideal"}}
NGINX = {"rules": "nginx"}
CASES: dict[str, dict[str, dict[str, Any]]] = {
    "zipf": PLAIN | {"HTTP": {"rules": "http"}},
    "cdn": PLAIN | {"HTTP": {"rules": "http"}},
    "edge log": PLAIN
    | {
        "nginx": NGINX,
        "locations": {"config": "site.toml"},
        "4 edges": NGINX | {"route": "node"},
        "4 edges and a parent": NGINX | {"route": "node", "parent": "10GB"},
    },
}


def stored(name: str, requests: int, folder: Path) -> tuple[str, Any]:
    """The trace's name, and its capacity."""
    if name == "zipf":
        shape = f"objects={requests // 10},alpha=1,rate=10000,size=100kB..1MB"
        return f"zipf:requests={requests},{shape}", requests // 1000
    if name == "cdn":
        return f"cdn:requests={requests}", "5%"
    harness.ingest(edge_log.write(folder, requests)[0], "edge")
    return "edge", "2GB"


@pytest.mark.parametrize("trace", CASES)
def test_beside_the_plain_loop(
    benchmark: Any,
    pytestconfig: pytest.Config,
    tmp_path: Path,
    monkeypatch: pytest.MonkeyPatch,
    tables: dict,
    trace: str,
) -> None:
    monkeypatch.setenv("HARNESS_STORE", str(tmp_path / "store"))
    monkeypatch.chdir(tmp_path)
    requests = pytestconfig.getoption("requests")
    name, capacity = stored(trace, requests, tmp_path)
    timings, hits = defaultdict(list), {}

    def each_case() -> None:
        """The trace is opened anew, so each whole time includes reading it as a server would."""
        for case, flags in CASES[trace].items():
            started_s = time.perf_counter()
            (run,) = harness.replay(name, "lru", capacity, store=False, on_note=len, **flags)
            timings[case].append((run.replay_s, time.perf_counter() - started_s))
            hits[case] = run.hits

    benchmark.group = "HTTP"
    benchmark.pedantic(each_case, rounds=pytestconfig.getoption("rounds"), warmup_rounds=1)
    for case, times in timings.items():
        loop_s, whole_s = map(min, zip(*times, strict=True))
        rates = {"loop": requests / loop_s / 1e6, "whole": requests / whole_s / 1e6}
        tables["http"][f"{trace} | {case}"] = rates
    assert min(hits.values()) > hits["plain"] / 2, "the cases are not doing like work"
