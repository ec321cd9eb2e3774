from collections import OrderedDict
from xml.etree import ElementTree

import numpy as np
import pytest

from harness.core import trace as core_trace
from harness.core.trace import ArrayTrace
from harness.traces import analyze


def lru_misses(objects, weights, capacity):
    cache, misses = OrderedDict(), 0
    for item in objects:
        if item in cache:
            cache.move_to_end(item)
            continue
        misses += 1
        if weights[item] <= capacity:
            cache[item] = weights[item]
            while sum(cache.values()) > capacity:
                cache.popitem(last=False)
    return misses


@pytest.mark.parametrize("seed", range(3))
def test_the_miss_ratio_curve_equals_lru_at_every_capacity(seed, monkeypatch):
    monkeypatch.setattr(core_trace, "CHUNK_REQUESTS", 97)
    random = np.random.default_rng(seed)
    objects, sizes = random.zipf(1.2, 1000) % 60, random.integers(1, 100, 60)
    workload = analyze(ArrayTrace(objects, size=sizes[objects]), [13, 500, "40B", "333B", "10%"])
    points = workload.miss_ratio_curve + workload.capacities
    assert {point["capacity_unit"] for point in workload.miss_ratio_curve} == {"objects", "bytes"}
    for point in points:
        weights = sizes if point["capacity_unit"] == "bytes" else np.ones(60)
        assert point["misses"] == lru_misses(objects, weights, point["capacity"]), point


def test_a_trace_short_enough_to_check_by_hand():
    sizes = [10, 30, 10, 10, 100, 30]
    workload = analyze(ArrayTrace(list("abaacb"), time=[0, 0, 0, 1, 1, 100], size=sizes), 2)
    assert (workload.bytes, workload.distinct_bytes, workload.one_hit_share) == (190, 140, 1 / 3)
    assert workload.reuse_distance == {"min": 1, "p50": 2, "p90": 3, "p99": 3, "max": 3}
    assert [item["requests"] for item in workload.reuse_histogram] == [1, 1, 1]
    assert workload.size_bytes["p50"] == 30
    assert [period["requests_per_s"] for period in workload.rate] == [3, 2, *[0] * 97, 1]
    assert workload.capacities[0]["byte_miss_ratio"] == 170 / 190


@pytest.mark.parametrize("alpha", [0.6, 1.0, 1.3])
def test_the_fitted_skew_is_the_generators(alpha):
    assert analyze(f"zipf:objects=5000,alpha={alpha}").zipf_alpha == pytest.approx(alpha, abs=0.03)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({}, None),
        ({"backhaul": "1MB/s"}, None),
        ({"backhaul": "50B/s"}, "LRU's misses at 1 object need 200%"),
        ({"backhaul": "1MB/s", "link": "25B/s", "max_downloads": 2}, "need 200%"),
        ({"backhaul": "500B/s", "time_scale": 10}, "need 200%"),
        ({"backhaul": "50B/s", "capacity": 2}, None),
        ({"backhaul": "10B/s", "capacity": 2}, "Bursts overload"),
        ({"backhaul": "0.1B/s", "capacity": 2}, "at any capacity"),
    ],
)
def test_it_warns_when_misses_need_more_than_the_backhaul_carries(settings, warning):
    trace = ArrayTrace([0, 1] * 500, size=[100] * 1000)
    warnings = analyze(trace, **{"capacity": 1} | settings).warnings
    assert [warning in text for text in warnings] == [True] if warning else warnings == []


def test_the_command_prints_json_and_writes_plots_in_which_names_stay_text(write, cli, tmp_path):
    path, report = write("key,size\na,5\nb,900\na,5\n", "<b>|log.csv"), tmp_path / "out" / "w.md"
    found = cli("analyze --json --trace", path, "--report", report).json()
    assert [found[key] for key in ("requests", "objects", "bytes", "duration_s")] == [3, 2, 910, 2]
    plots = sorted((report.parent / "w-plots").iterdir())
    assert len(plots) == 6
    for plot in plots:
        assert ElementTree.parse(plot).getroot().tag.endswith("svg")
        assert f"(w-plots/{plot.name})" in report.read_text()
    assert "&lt;b&gt;\\|log.csv" in report.read_text().splitlines()[0]


def test_a_single_request_is_a_workload_too(write, cli, tmp_path):
    result = cli("analyze --rules edge --trace", write("a\n"), "--report", tmp_path / "w.md")
    assert result.code == 0
    assert "100.0%" in result.out
