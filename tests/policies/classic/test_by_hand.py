"""What sets each policy apart, on a trace short enough to follow by hand."""

import numpy as np
import pytest

from harness.core.trace import ArrayTrace
from tests.policies.support import held, hits, letters, play, skewed


def test_clock_gives_a_hit_object_one_more_round_and_no_more():
    assert held("clock", "abac", 2) == "ac"
    assert held("clock", "abacd", 2) == "cd"


def test_sieve_spares_an_object_hit_since_the_last_sweep_without_moving_it():
    assert held("sieve", "abcadef", 3) == "aef"
    assert held("clock", "abcadef", 3) == "def"


def test_lfu_forgets_a_count_on_eviction_and_perfect_lfu_does_not():
    assert held("lfu", "aabbbcac", 2) == "bc"
    assert held("lfu", "aaabbcbbd", 2) == "ad"
    assert held("lfu-perfect", "aaabbcbbd", 2) == "bd"


@pytest.mark.parametrize("policy", ["lfu-perfect", "lfu-window", "lfu-decay"])
def test_bypass_declines_a_newcomer_until_it_outscores_the_victim(policy):
    assert held(policy, "aab", 1) == "b"
    assert held(f"{policy}:bypass=true", "aab", 1) == "a"
    assert held(f"{policy}:bypass=true", "aabbb", 1) == "b"


@pytest.mark.parametrize("policy", ["lfu-window:window=4", "lfu-decay:half_life=1"])
def test_old_requests_stop_counting(policy):
    assert held(policy, "aaaaabbbc", 2) == "bc"
    assert held("lfu-perfect", "aaaaabbbc", 2) == "ac"


@pytest.mark.parametrize("policy", ["lfu-window", "lfu-decay", "wtinylfu"])
def test_a_default_that_scales_with_capacity_does_so_in_bytes_too(policy):
    objects = skewed(0)
    in_bytes = hits(policy, ArrayTrace(objects, size=np.full(len(objects), 1000)), "10000B")
    assert in_bytes == pytest.approx(hits(policy, ArrayTrace(objects), 10), rel=0.02)


def test_gdsf_evicts_the_large_object_first_and_ages_out_an_idle_favourite():
    assert held("gdsf", letters("abc", {"b": 3}), "4B") == "ac"
    assert held("gdsf", "aaabc", 2) == "ac"
    assert held("gdsf", "aaabcde", 2) == "de"


@pytest.mark.parametrize("policy", ["arc", "s3fifo", "slru", "lirs", "wtinylfu", "twoq"])
def test_a_scan_leaves_the_working_set_in_place(policy):
    popular, strangers = list(range(10)), iter(range(100, 10_000))
    mixed = [obj for _ in range(20) for obj in (*popular, *(next(strangers) for _ in range(15)))]
    trace = ArrayTrace([*mixed, *(next(strangers) for _ in range(100)), *popular])
    warmup = trace.info.requests - len(popular)
    capacity = 20 if policy == "twoq" else 40  # 2Q promotes only what it has evicted once.
    assert hits(policy, trace, capacity, warmup=warmup) == 10
    assert hits("lru", trace, capacity, warmup=warmup) == 0


@pytest.mark.parametrize("policy", ["lirs", "lhd"])
def test_part_of_a_loop_too_long_for_the_cache_is_kept(policy):
    trace = ArrayTrace(np.tile(np.arange(300), 200))
    assert hits("lru", trace, 200, warmup=30_000) == 0
    assert hits(policy, trace, 200, warmup=30_000) > 15_000


def test_lhd_prefers_small_objects():
    objects = np.random.default_rng(0).integers(0, 200, 20_000)
    trace = ArrayTrace(objects, size=np.where(objects % 2, 1, 20))
    assert hits("lhd", trace, "200B") > 3 * hits("lru", trace, "200B")


def test_slru_with_one_segment_and_lru_mad_without_costs_are_lru():
    trace = ArrayTrace(skewed(1))
    assert hits("slru:segments=1", trace, 9) == hits("lru", trace, 9) == hits("lru-mad", trace, 9)
    assert hits("lowest-utility", trace, 9) == hits("lru", trace, 9)


def test_lowest_utility_weighs_importance_against_age():
    assert held("lowest-utility", letters("abc", importance=[0.9, 0.1, 0.5]), 2) == "ac"
    aged = letters("abc", importance=[0.9, 0.5, 0.5], lifetime=[2.1, 100, 100])
    assert held("lowest-utility", aged, 2) == "bc"


def test_lru_mad_keeps_the_object_whose_requests_come_in_bursts():
    trace = letters("aaaabcc", time=[0, 0.1, 0.2, 0.3, 5, 10, 20])
    assert held("lru-mad", trace, 2, fetch_latency=1) == "ac"
    assert held("lru", trace, 2, fetch_latency=1) == "bc"


@pytest.mark.parametrize("policy", ["lhd", "lru-mad", "wtinylfu"])
def test_sampling_and_hashing_follow_the_seed(policy):
    trace = ArrayTrace(skewed(2, 20_000, 3000))
    first, again, other = (play(policy, trace, 100, seed=s).windows["hits"] for s in (0, 0, 1))
    assert first.tolist() == again.tolist() != other.tolist()
