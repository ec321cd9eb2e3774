"""The engine and the plain reference agree, hook for hook and count for count."""

import math
import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from harness import ArrayTrace, Policy, PolicyError, Rules, compiled
from harness.core.rules import Capacity
from harness.engine import driver, expiries
from harness.engine.driver import simulate
from harness.policies.classic.fifo import Fifo
from harness.policies.classic.lru import Lru
from tests.engine.reference import Reference, Request


class PlainLru:
    wake_every_s = None

    def setup(self):
        self.order, self.log = [], []

    def on_request(self, obj, outcome): ...

    def on_warmup_end(self): ...

    def on_hit(self, obj):
        self.order.remove(obj)
        self.order.append(obj)

    def admit(self, obj):
        return True

    def victim(self, incoming):
        return self.order[0]

    def on_insert(self, obj):
        self.order.append(obj)

    def on_remove(self, obj, cause):
        self.order.remove(obj)


class PlainFifo(PlainLru):
    def on_hit(self, obj): ...


class Scripted(PlainLru):
    """Declines, evicts, prefetches, cancels and sleeps at random, and logs all that it sees."""

    def setup(self):
        super().setup()
        self.dice = random.Random(self.seed)
        self.wake_every_s = self.dice.choice([0.3, 0.5, 1, 2.5])

    def see(self, event, obj, detail=None):
        cache = self.cache
        times = (float(cache.now), float(cache.age(obj)))
        views = (cache.free, cache.streams(obj), cache.waiting(obj), cache.downloading(obj))
        self.log.append(((event, obj, detail, cache.requests, *views), times))

    def on_request(self, obj, outcome):
        self.see("request", obj, outcome)

    def on_warmup_end(self):
        self.log.append((("warm", self.cache.requests), (0, 0)))

    def admit(self, obj):
        self.see("admit", obj)
        return self.dice.random() < 0.8

    def victim(self, incoming):
        return self.dice.choice(self.order)

    def on_insert(self, obj):
        super().on_insert(obj)
        self.see("insert", obj)

    def on_remove(self, obj, cause):
        super().on_remove(obj, cause)
        self.see("remove", obj, cause)

    def on_wake(self):
        for _ in range(self.dice.randrange(4)):
            obj, act = self.dice.randrange(self.cache.seen), self.dice.random()
            if act < 0.5:
                self.see("prefetch", obj, self.cache.prefetch(obj))
            elif act < 0.85:
                self.see("cancel", obj, self.cache.cancel(obj))
            elif self.cache.contains(obj):
                self.cache.evict(obj)
        if self.dice.random() < 0.1:
            self.cache.sleep()


class ScriptedPolicy(Scripted, Policy):
    pass


def random_world(seed, costs=True):
    """Times in tenths, which floats cannot hold, so that rounding threatens many ties."""
    dice = random.Random(seed)
    count, objects = dice.randint(1, 120), dice.randint(1, 14)
    gaps = dice.choice([(0, 0, 1, 2), (0, 1, 5, 10), (0, 3, 10, 40)])
    tenths = np.cumsum([0] + [dice.choice(gaps) for _ in range(count - 1)]).tolist()
    names = [min(dice.randrange(objects), dice.randrange(objects)) for _ in range(count)]
    ids = [list(dict.fromkeys(names)).index(name) for name in names]
    sizes = [dice.choice([10, 10, 20, 30, 50, 70]) for _ in range(objects)]
    choices = dice.choice([[math.inf], [0, 5, 10, 23, 60, math.inf]]) if costs else [math.inf]
    lifetimes = [dice.choice(choices) for _ in ids]
    worths = [dice.choice([0.25, 1.0]) for _ in ids]
    scale = dice.choice([1, 1, 3600])
    trace = ArrayTrace(
        ids,
        time=np.array(tenths) / 10 * scale,
        size=[sizes[obj] for obj in ids],
        lifetime=np.array(lifetimes) / 10 if len(choices) > 1 else None,
        importance=worths,
    )
    requests = [
        Request(Fraction(time, 10), obj, life if life == math.inf else Fraction(life, 10), worth)
        for time, obj, life, worth in zip(tenths, ids, lifetimes, worths, strict=True)
    ]
    rules = Rules(
        misses=dice.choice(["fetch", "redirect"]),
        fetch_latency=dice.choice([0, 0, 0.1, 0.7, 2]),
        backhaul=dice.choice([None, 30, 100]),
        link=dice.choice([None, 20, 50]),
        max_downloads=dice.choice([None, 1, 2, 4]),
        serve_rate=dice.choice([None, 10, 100]),
        delayed_hits=dice.random() < 0.6,
        time_scale=scale,
    )
    rules = rules if costs else Rules(time_scale=scale)
    capacity = dice.choice([Capacity(dice.randint(1, 6)), Capacity(dice.randint(5, 150), "bytes")])
    warmup = dice.choice([0, dice.randrange(count)])
    reference = Reference(requests, sizes, capacity.amount, capacity.unit == "bytes", rules, warmup)
    return trace, capacity, rules, warmup, reference


def compare(seed, policy, twin_class, costs=True):
    trace, capacity, rules, warmup, reference = random_world(seed, costs)
    outcome = simulate(trace, policy, capacity, rules, warmup_requests=warmup, seed=seed)
    twin = twin_class()
    twin.cache, twin.seed = reference, seed
    twin.setup()
    expected = reference.run(twin)
    log = getattr(outcome.policy, "log", [])
    assert [what for what, _ in log] == [what for what, _ in twin.log], seed
    assert np.allclose([when for _, when in log], [when for _, when in twin.log]), seed
    assert outcome.p99_wait_s == pytest.approx(expected.pop("p99_wait_s"), rel=1e-3), seed
    assert {key: outcome.totals[key] for key in expected} == pytest.approx(expected, abs=1e-7), seed
    return expected, twin.log


@pytest.mark.parametrize(("policy", "twin"), [(Lru, PlainLru), (Fifo, PlainFifo)])
def test_compiled_policies_agree_under_random_rules(policy, twin):
    totals = Counter()
    for seed in range(300):
        totals.update(compare(seed, policy, twin)[0])
    assert min(totals[key] for key in ("hits", "delayed_hits", "interrupted", "evictions")) > 100


def test_a_policy_that_prefetches_and_cancels_sees_and_scores_the_same(monkeypatch):
    monkeypatch.setattr(expiries, "RECENT", 3)  # So that the list also fills up.
    done = Counter()
    for seed in range(400):
        done.update(
            what[0]
            for what, _ in compare(seed, ScriptedPolicy, Scripted)[1]
            if what[2:3] == (True,)
        )
    assert min(done["prefetch"], done["cancel"], done["remove"]) > 100


@pytest.mark.parametrize("sprint_requests", [0, driver.SPRINT_REQUESTS])
def test_both_loops_agree_without_costs(sprint_requests, monkeypatch):
    monkeypatch.setattr(driver, "SPRINT_REQUESTS", sprint_requests)
    assert sum(compare(seed, Lru, PlainLru, costs=False)[0]["hits"] for seed in range(100)) > 100


def test_the_loop_for_long_traces_agrees_under_random_rules(monkeypatch):
    monkeypatch.setattr(driver, "SPRINT_REQUESTS", 0)
    assert sum(compare(seed, Lru, PlainLru)[0]["interrupted"] for seed in range(100)) > 0


@pytest.mark.parametrize("rules", [Rules(), Rules(fetch_latency=1)])
def test_a_fault_gets_out_of_a_loop_that_runs_without_the_gil(rules, monkeypatch):
    @compiled
    class Wrong(Policy):
        def victim(self, incoming):
            return incoming

    monkeypatch.setattr(driver, "SPRINT_REQUESTS", 0)
    with pytest.raises(PolicyError, match="object 1, which is not cached"):
        simulate(ArrayTrace([0, 1, 2]), Wrong, Capacity(1), rules)
