import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.core.rules import Capacity, Rules
from harness.core.trace import ArrayTrace
from harness.engine.replay import simulate
from harness.policies.bases.slots import CACHED, LOADING, OUTSIDE
from harness.policies.classic.slot_lfu import SlotLfu
from harness.policies.structures.demand import Demand
from tests.policies.support import held, hits, letters, play, skewed

REDIRECT = {"misses": "redirect", "delayed_hits": False}


def busy(seed, requests=1500, seconds=150, **columns):
    times = np.sort(np.random.default_rng(seed).uniform(0, seconds, requests))
    return ArrayTrace(skewed(seed, requests, 60), time=times, **columns)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), max_size=40))
def test_windows_hold_the_requests_of_their_ages(steps):
    demand, now, log = Demand(4, [1, 3, 7]), 0, []
    for obj, gap in steps:
        demand.add(obj, now)
        log.append((obj, now))
        now += gap
        demand.advance(now)
        ages = [now - time for other, time in log if other == obj]
        expected = [sum(a < age <= b for age in ages) for a, b in ((-1, 1), (1, 3), (3, 7))]
        assert demand.counts[obj].tolist() == expected
        assert (demand.signature(obj) == 0) == (demand.total(obj) == 0) == (sum(expected) == 0)


def test_windows_survive_the_growth_of_their_ring():
    demand = Demand(2, [2000])
    for second in range(3000):
        demand.add(second // 1500, second)
        demand.advance(second)
    assert [demand.total(0), demand.total(1)] == [501, 1500]


class CheckedAgainstAlgorithmOne(SlotLfu):
    """Works out each slot's choice as the paper does: by sorting everything."""

    changes = 0

    def preference(self, obj):
        """The paper leaves ties open. Ours go to the holder, then the busy, then the latest."""
        item = self.items[obj]
        is_active = self.matters(obj) or item.state == LOADING or self.cache.streams(obj) > 0
        return self.value(obj), item.state != OUTSIDE, is_active, item.rank

    def on_wake(self):
        self.look()
        state, limit = self.items["state"].copy(), self.cache.rules.max_downloads
        known = [o for o in range(self.cache.seen) if state[o] != OUTSIDE or self.matters(o)]
        known.sort(key=self.preference)
        chosen, downloads = set(), 0
        for obj in reversed(known):
            if len(chosen) < self.cache.capacity and (state[obj] == CACHED or downloads < limit):
                chosen.add(obj)
                downloads += state[obj] != CACHED
        super().on_wake()
        cache = self.cache
        assert chosen == {o for o in range(cache.seen) if cache.contains(o) or cache.downloading(o)}
        self.changes += any(state[o] == LOADING and o not in chosen for o in known)


@pytest.mark.parametrize(("capacity", "limit"), [(1, 1), (5, 2), (12, 3), (16, 50)])
def test_the_swaps_choose_what_the_papers_algorithm_chooses(capacity, limit):
    rules = Rules(**REDIRECT, link=0.25, serve_rate=0.5, max_downloads=limit)
    params = SlotLfu.Params(window_s=3)
    outcome = simulate(
        busy(1), CheckedAgainstAlgorithmOne, Capacity(capacity), rules, params=params
    )
    assert outcome.policy.changes > 0  # Some slots cancelled a download.


class Sleepless(SlotLfu):
    def conclude(self):
        pass


@pytest.mark.parametrize("rules", [Rules(), Rules(**REDIRECT, link=0.3, serve_rate=0.1)])
@pytest.mark.parametrize("lifetime", [None, [9.0] * 150])
def test_sleeping_through_gaps_changes_no_count(rules, lifetime):
    trace, params = busy(2, 150, 900, lifetime=lifetime), SlotLfu.Params(window_s=12, streams=True)
    asleep, awake = (
        simulate(trace, p, Capacity(4), rules, params=params) for p in (SlotLfu, Sleepless)
    )
    assert asleep.totals == awake.totals


@pytest.mark.parametrize("policy", ["slot-lfu", "avic", "slot-lookahead", "dqn-ovc", "slot-fnn"])
def test_a_trace_of_thirty_years_is_mostly_slept_through(policy):
    trace = letters("abab" * 25, time=np.arange(100) * 1e7)
    outcome = play(policy, trace, 2)
    assert outcome.totals["hits"] == 98


class CountingLooks(SlotLfu):
    looks = 0

    def value(self, obj):
        self.looks += 1
        return super().value(obj)


def test_a_slots_work_does_not_follow_the_queue_of_an_overloaded_backhaul():
    trace = ArrayTrace(np.arange(1000), time=np.arange(1000.0))
    policy = simulate(trace, CountingLooks, Capacity(1000), Rules(backhaul=1e-6)).policy
    assert policy.busy.count > 990
    assert policy.looks < 170 * 1000


@pytest.mark.parametrize("policy", ["slot-lookahead", "slot-lfu:window_s=1e9", "avic", "dqn-ovc"])
def test_a_gap_of_fifty_years_costs_nothing(policy):
    outcome = play(policy, letters("abaab", time=[0, 1, 2, 17e8, 17e8 + 1]), 1)
    assert outcome.totals["hits"] >= 1 + (policy == "slot-lookahead")


def test_a_miss_starts_no_download_and_a_slot_does():
    trace = letters("aaaa", time=[0, 0.5, 2.5, 3])
    assert hits("slot-lfu", trace, 1, **REDIRECT, link=0.5) == 1  # Begun at 1, cached at 3.


def test_a_tie_keeps_the_incumbent():
    assert held("slot-lfu", letters("abc", time=[0, 2, 4]), 1, **REDIRECT) == "a"


def test_live_streams_protect_a_segment_that_has_fewer_requests():
    trace = letters("aabbbc", time=[0, 2, 3, 3, 3, 5])
    assert held("slot-lfu", trace, 1, **REDIRECT, serve_rate=0.1) == "b"
    assert held("slot-lfu:streams=true", trace, 1, **REDIRECT, serve_rate=0.1) == "a"


def test_a_download_is_cancelled_for_a_better_object_unless_that_is_forbidden():
    trace, rules = letters("abbc", time=[0, 2, 2, 9.7]), REDIRECT | {"link": 1 / 8.5}
    assert held("slot-lfu", trace, 1, **rules) == ""  # b began at 3, and is not there yet.
    assert held("slot-lfu:cancels=false", trace, 1, **rules) == "a"


def test_with_capacity_in_bytes_values_are_per_byte():
    trace = letters("aaabbccd", {"a": 4, "b": 2, "c": 2, "d": 9}, time=[0, 0, 0, 2, 2, 2, 2, 9])
    assert held("slot-lfu", trace, "4B", **REDIRECT) == "bc"


def test_a_challenger_that_cannot_displace_enough_displaces_nothing():
    sizes = {"a": 1, "b": 3, "c": 3, "d": 9}
    trace = letters("aaaaabccd", sizes, time=[0, 0, 0, 0, 0, 0, 2, 2, 9])
    assert held("slot-lfu", trace, "4B", **REDIRECT) == "ac"
    trace = letters("aaaaabccd", sizes | {"c": 4}, time=[0, 0, 0, 0, 0, 0, 2, 2, 9])
    assert held("slot-lfu", trace, "4B", **REDIRECT) == "ab"


def test_under_fetch_a_slot_adopts_the_download_of_a_miss():
    outcome = play("slot-lfu", letters("aa", time=[0, 9]), 1, link=0.25)
    assert (outcome.totals["downloads"], outcome.totals["hits"]) == (1, 1)


def test_a_trace_shorter_than_ten_slots_is_remarked_on():
    assert "slot_s" in play("slot-lfu", "abab", 1).policy.notes[0]


def two_viewers():
    """The second follows the first through ten segments, five segments behind."""
    plays = sorted((start + 20 * s, v, s) for v, start in enumerate((0, 105)) for s in range(10))
    time, viewer, segment = zip(*plays, strict=True)
    return ArrayTrace(segment, time=time, viewer=viewer, video=[0] * 20, segment=segment)


def test_avic_fetches_the_segment_that_a_viewer_will_reach_next():
    outcome = play("avic", two_viewers(), 2, **REDIRECT, link=0.25)
    assert outcome.policy.play_s == pytest.approx(20)
    assert outcome.totals["hits"] >= 9 > hits("slot-lfu", two_viewers(), 2, **REDIRECT, link=0.25)


def test_avic_without_segments_keeps_the_object_with_the_shortest_gaps_and_says_so():
    outcome = play("avic", "abacadaeaf", 1, **REDIRECT)
    assert outcome.totals["hits"] >= 3
    assert "no segments" in outcome.policy.notes[0]


def test_the_look_ahead_fetches_just_in_time_but_never_a_first_request():
    trace = letters("abcabcabc", time=np.arange(9) * 10)
    assert hits("slot-lookahead", trace, 1, **REDIRECT, link=0.25) == 6


def test_avic_forgets_a_viewer_who_was_last_seen_before_its_history():
    def remembered(spec):
        policy = play(spec, letters("abc", time=[0, 40, 60]), 1, **REDIRECT).policy
        return policy.begun - policy.ended, policy.next_session_wait_s(0)

    assert remembered("avic") == (3, 60)
    assert remembered("avic:history_s=30") == (2, np.inf)
