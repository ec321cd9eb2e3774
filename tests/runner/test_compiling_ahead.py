import pytest

import harness
from harness.jit.decorators import awaits_compiling
from harness.policies.registry import choose
from harness.runner import workers

TRACE = "zipf:objects=50,requests=500"


@pytest.fixture
def rehearsed(monkeypatch):
    """The policies that a helper is given when nothing is compiled. It runs in this process."""
    given = []

    class Pool:
        def submit(self, function, task):
            given.append(task.policy_spec)
            function(task)

        def shutdown(self, kill_workers):
            given.append("ended")

    monkeypatch.setattr(workers, "awaits_compiling", lambda *_: True)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(workers, "_new_pool", Pool)
    return given


def test_a_helper_rehearses_each_later_policy_once_and_changes_no_count(rehearsed):
    policies = ["lru", "fifo", "belady"]
    helped = harness.replay(TRACE, policies, [5, 10], fetch_latency="1s")
    assert rehearsed == ["fifo", "belady", "lru", "ended"]
    alone = harness.replay(TRACE, policies, [5, 10], fetch_latency="1s", jobs=1)
    assert len(rehearsed) == 4
    assert [run.hits for run in helped] == [run.hits for run in alone]


def test_a_system_that_allows_no_helper_replays_all_the_same(rehearsed, monkeypatch):
    def refuse():
        raise OSError("no semaphores")

    monkeypatch.setattr(workers, "_new_pool", refuse)
    assert len(harness.replay(TRACE, ["lru", "fifo"], 5)) == 2


@pytest.mark.parametrize("policy", ["fifo", "infinite", "static", "pfoo-l", "s3fifo-best"])
def test_a_policy_that_has_run_needs_no_helper_again(policy):
    harness.replay(TRACE, policy, 5)
    assert not awaits_compiling(choose(policy).cls, "victim")
