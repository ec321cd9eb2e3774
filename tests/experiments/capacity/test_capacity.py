"""Curves, sizes and prices."""

import numpy as np
import pytest

import harness
from harness import ArrayTrace
from harness.core.prices import Prices
from harness.experiments.capacity import sampled_replay
from harness.experiments.capacity.samples import Sampler, Scale
from harness.traces.generators.sampling import zipf_ranks

SMALL = "zipf:objects=500,requests=5000,seed=0"
PRICE = "egress=0.08/GB,storage=0.10/GB-month,requests=0.40/M"


def replayed(trace, capacity, policy="lru", **options):
    return harness.replay(trace, policy, capacity, store=False, **options)[0]


@pytest.fixture(scope="module")
def awkward():
    """One object has a third of the requests, and five have half of the bytes."""
    random = np.random.default_rng(1)
    objects = zipf_ranks(random, 60_000, 0.8, 200_000)
    objects = np.insert(objects, random.integers(len(objects), size=100_000), 0)
    sizes = random.lognormal(9, 1, 60_001).astype(np.int64) + 1
    sizes[[200, 400, 800, 1600, 3200]] = 100_000_000
    return ArrayTrace(objects, size=sizes[objects], time=np.arange(len(objects)) / 10)


def distances(sampled, exact):
    pairs = zip(sampled.points, exact.points, strict=True)
    return np.array(
        [[a.hit_rate - b.hit_rate, a.byte_hit_rate - b.byte_hit_rate] for a, b in pairs]
    )


@pytest.mark.parametrize("options", [{}, {"nodes": 2, "parent": "50%"}, {"ttl": "1h"}], ids=str)
def test_a_sampled_curve_copes_with_hot_and_large_objects(awkward, options):
    [sampled], [exact] = (
        harness.curve(awkward, "lru", "5%..80%", points=3, warmup="10%", **options, **mode)
        for mode in ({"max_error": "5%"}, {"exact": True})
    )
    assert all(point.sample_rate <= 1 / 8 for point in sampled.points)
    assert {point.sample_rate for point in exact.points} == {1}
    errors = np.array([point.error for point in sampled.points])
    assert (abs(distances(sampled, exact)).max(axis=1) <= errors.clip(0.001, 0.015)).all()
    for ours, full in zip(sampled.points, exact.points, strict=True):
        assert ours.origin_bytes == pytest.approx(full.origin_bytes, rel=0.06)
        assert ours.origin_requests == pytest.approx(full.origin_requests, rel=0.03)


def test_a_point_that_cannot_be_sampled_closely_enough_is_replayed_in_full(awkward):
    [found] = harness.curve(awkward, "lru", ["10kB", "20%"], max_error="0.0001%")
    assert [(point.sample_rate, point.error) for point in found.points] == [(1, 0), (1, 0)]
    assert found.points[1].hit_rate == replayed(awkward, "20%").hit_rate


def test_the_error_covers_a_policy_that_fits_its_statistics_to_the_sample(shared):
    trace = shared / "data" / "more" / "mooncake-conversation.csv.zst"
    [sampled], [exact] = (harness.curve(trace, "lhd", exact=exact) for exact in (False, True))
    apart = abs(distances(sampled, exact)[:, 0])
    errors = np.array([point.error for point in sampled.points])
    assert apart.mean() < 0.01
    assert (errors > 0).sum() >= 8
    assert (apart > errors + 1e-9).sum() <= 3


def test_a_smaller_sample_is_the_same_whether_or_not_it_is_cut_from_a_larger(awkward):
    sizes, small = awkward.catalogue().size, Scale(1 / 64, 2**18)
    direct, stepwise = (Sampler(awkward, sizes, 5000, (), 0) for _ in range(2))
    stepwise.samples(Scale(1 / 8, 2**20))
    for one, other in zip(direct.samples(small), stepwise.samples(small), strict=True):
        assert one.warmup_requests == other.warmup_requests
        assert (one.trace.requests.time == other.trace.requests.time).all()
        assert (one.trace.catalogue().size == other.trace.catalogue().size).all()
        assert one.trace.catalogue().size.sum() * 64 == pytest.approx(sizes.sum(), rel=0.03)


@pytest.mark.parametrize(
    ("policy", "options", "reason"),
    [
        ("lru", {"backhaul": "1GB/s"}, "compete for the backhaul"),
        ("lru", {"admit": "size:max=1MB"}, "decides by size"),
        ("lfu-decay:half_life=5000", {}, "counts requests"),
        ("lru-k:history=5000", {}, "counts requests"),
    ],
)
def test_unsound_sampling_gives_way_to_full_replays(awkward, policy, options, reason):
    [found] = harness.curve(awkward, policy, "50%", **options)
    assert found.points[0].sample_rate == 1
    assert reason in found.notes[0]


def test_the_command_prints_a_curve_of_full_replays_for_a_short_trace(cli, tmp_path):
    plot = tmp_path / "curve.svg"
    curves = cli(f"curve --trace {SMALL} --policy lru --policy fifo --json --plot", plot).json()
    assert [curve["policy"] for curve in curves["curves"]] == ["lru", "fifo"]
    points = curves["curves"][1]["points"]
    assert len({point["capacity"] for point in points}) == 20
    assert points[9]["hit_rate"] == replayed(SMALL, points[9]["capacity"], "fifo").hit_rate
    assert points[9]["error"] == 0
    assert "fifo" in plot.read_text()
    assert "under 200,000 requests" in cli(f"curve --trace {SMALL} --points 2").out


@pytest.mark.parametrize(
    ("target", "options", "meets"),
    [
        ("hit_rate=70%", {}, lambda run: run.hit_rate >= 0.7),
        ("origin_requests=0.2/s", {}, lambda run: run.origin_requests <= 0.2 * 3999),
        ("origin_bytes=9kB", {"object_size": "10B"}, lambda run: run.origin_bytes <= 9000),
        ("mean_wait=20ms", {"fetch_latency": "50ms"}, lambda run: run.mean_wait_s <= 0.02),
        ("hit_rate=0.6", {"nodes": 3}, lambda run: run.hit_rate >= 0.6),
    ],
)
def test_the_size_meets_its_target_and_one_object_less_does_not(target, options, meets):
    trace = SMALL + ",arrivals=even"
    [found] = harness.size(trace, "lru", target, **options)
    assert meets(replayed(trace, found.capacity, **options))
    assert not meets(replayed(trace, found.capacity - 1, **options))
    assert found.falls_short_at == found.capacity - 1


def test_a_size_found_by_sampling_is_confirmed_in_full(awkward):
    [found] = harness.size(awkward, "lru", "hit_rate=75%")
    assert replayed(awkward, f"{found.capacity}B").hit_rate == found.achieved >= 0.75
    assert replayed(awkward, f"{found.falls_short_at}B").hit_rate < 0.75
    assert found.capacity <= 1.01 * found.falls_short_at


def test_answers_on_a_log_are_rounded_and_not_held_against_its_own_hit_rate(cli, bundled):
    log = "--rules nginx --trace", bundled / "servers" / "nginx-mixed-small.jsonl.gz"
    [found] = cli("size --target byte_hit_rate=60% --json", *log).json()["sizes"]
    assert found["capacity"] - found["falls_short_at"] == 100_000
    [curve] = cli("curve --capacity 1MB --json", *log).json()["curves"]
    base, other = cli("compare --versus capacity=1GB --json", *log).json()["runs"]
    told = ["likely causes" in str(each["notes"]) for each in (found, curve, base, other)]
    assert told == [False, False, True, False]


def test_a_target_out_of_reach_gives_the_ceiling_and_its_cause(cli):
    trace = ArrayTrace(
        [1, 1, 1, 2, 2], time=[0, 1, 20, 21, 22], cache_control=["max-age=9"] * 3 + ["no-store"] * 2
    )
    [found] = harness.size(trace, "lru", "hit_rate=50%", rules="http")
    assert (found.capacity, found.ceiling) == (None, 0.2)
    for part in (
        "40% cannot be cached",
        "20% are the first",
        "20% find that their copy has expired",
    ):
        assert part in found.cause
    [printed] = cli(f"size --trace {SMALL} --target hit_rate=100% --json").json()["sizes"]
    assert printed["capacity"] is None
    assert printed["ceiling"] == replayed(SMALL, 500).hit_rate
    assert "are the first for their object" in printed["cause"]


def test_prices_take_any_unit():
    assert Prices.parse(PRICE) == pytest.approx((8e-11, 1e-10, 4e-7))
    other = "egress=$80/TB, storage=$100/TB/month, requests=$0.004/10k"
    assert Prices.parse(other) == pytest.approx(Prices.parse(PRICE))


def test_a_month_is_the_scored_traffic_extrapolated_and_every_tier_stored():
    day = 86400
    trace = ArrayTrace([1, 2, 1, 3], time=[0, day, 2 * day, 4 * day], size=[10**9] * 4)
    alone = replayed(trace, "1GB", warmup=2, price=PRICE)
    assert alone.cost_per_month == pytest.approx((2 * 0.08 + 2 * 4e-7) * 10 + 0.10)
    assert any("last 3 days" in note and "multiplied by 10 " in note for note in alone.notes)
    assert not any("cold start" in note for note in alone.notes)
    assert "multiplied by 648,000 " in str(
        replayed(trace, 1, time_scale=day, price="requests=1/M").notes
    )
    fleet = replayed(trace, "1B", warmup=2, price=PRICE, nodes=4, parent="5GB")
    assert fleet.cost_per_month == pytest.approx((0.08 + 4e-7) * 10 + 0.50 + 4e-10)
    assert any("the parent never filled" in note for note in fleet.notes)


def test_a_cold_start_is_measured():
    trace = ArrayTrace(range(1000), time=range(1000), size=[1000] * 1000)
    assert any("About 30%" in note for note in replayed(trace, "300kB", price=PRICE).notes)


def test_the_cheapest_capacity_is_as_cheap_as_any_on_a_fine_curve():
    trace, price = SMALL + ",size=1MB..9MB", "egress=0.001/GB,storage=2/GB-month"
    [found] = harness.size(trace, "lru", "cost", price=price)
    [fine] = harness.curve(trace, "lru", "1%..100%", points=60, price=price)
    assert fine.points[0].capacity < found.capacity < fine.points[-1].capacity
    assert found.achieved == pytest.approx(fine.cheapest.cost_per_month, rel=0.01)
    assert found.achieved < found.cost_without_cache == fine.cost_without_cache


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("curve --points 0", "--points"),
        ("curve --capacity 100..10", "swap them"),
        ("curve --capacity 10 --capacity 1GB", "all in bytes or all in objects"),
        ("curve --capacity 10 --points 5", "needs a range"),
        ("curve --unit bytes", "no sizes"),
        ("curve --plot curve.gif", ".svg"),
        ("size --target hit_rate=90", "such as 90% or 0.9"),
        ("size --target hitrate=90%", 'did you mean "hit_rate"'),
        ("size --target hit_rate<=90%", "the other way"),
        ("size --target p99_wait=10ms", "Nothing waits"),
        ("size --target cost", "needs both prices"),
        ("size --target cost --object-size 1MB --price storage=1/GB-month", "needs both prices"),
        ("replay --price egress=0.08", "such as 0.08/GB"),
        ("replay --price storage=0.10/GB", "such as 0.10/GB-month"),
        ("replay --price egress=-1/GB", "such as 0.08/GB"),
        ("replay --price egres=1/GB", 'did you mean "egress"'),
        ("replay --price egress=1/GB", "there are no sizes"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, message):
    result = cli(arguments, "--trace", SMALL)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_the_samples_of_a_long_trace_give_the_same_curve_in_threads(monkeypatch):
    def points():
        trace = "zipf:objects=100000,requests=300000,alpha=0.8"
        return harness.curve(trace, "fifo", ["10%", "30%"], jobs=2, max_error="50%")[0].points

    one_by_one = points()
    monkeypatch.setattr(sampled_replay, "_SPECIALISED_REQUESTS", 0)
    assert points() == one_by_one
    assert all(point.sample_rate < 1 for point in one_by_one)
