"""Fleets from the outside: routing, tiers, parents and refusals."""

import json
import math

import numpy as np
import pytest

import harness
from harness import ArrayTrace, InputError, JobSpec
from harness.core.rules import Rules
from harness.core.trace import Writes
from harness.simulation.fleet.topology import Topology

SMALL_CDN = "cdn:requests=6000,hours=6,seed=1"
SUMS = ("hits", "delayed_hits", "misses", "interrupted", "downloads", "evictions")


def run(trace, policy="lru", capacity=1, **options):
    return harness.replay(trace, policy, capacity, store=False, **options)[0]


def tiers(of_run):
    return {tier["tier"]: tier for tier in of_run.tiers}


@pytest.mark.parametrize("rules", ["ideal", "nginx", "varnish"])
def test_one_edge_counts_as_a_single_cache_and_a_useless_parent_changes_nothing(rules):
    keys = (*SUMS, "origin_bytes", "origin_requests", "byte_hit_rate", "miss_causes")
    alone, one = (run(SMALL_CDN, "lru", "5%", rules=rules, nodes=n) for n in (None, 1))
    assert [getattr(one, key) for key in keys] == [getattr(alone, key) for key in keys]
    behind = run(SMALL_CDN, "lru", "5%", rules=rules, parent="1B")
    assert [getattr(behind, key) for key in SUMS] == [getattr(alone, key) for key in SUMS]
    assert (behind.parent_hits, behind.origin_requests) == (0, alone.origin_requests)


@pytest.mark.parametrize(
    ("log", "options"),
    [
        ("nginx-mixed", {"revalidate": True}),
        ("nginx-ttl", {}),
        ("nginx-slice", {"slice": "128KiB"}),
    ],
)
def test_hashed_edges_or_a_parent_alone_count_what_a_real_nginx_did(bundled, log, options):
    """With room for everything, it matters not which cache holds an object."""
    truth = json.loads((bundled / "servers" / f"{log}.truth.json").read_text())
    trace = bundled / "servers" / f"{log}.jsonl.gz"
    options = options | {"rules": "nginx", "on_note": lambda _: None}
    hashed = run(trace, "lru", "1GiB", nodes=4, **options)
    shielded = run(trace, "lru", "1B", nodes=3, route="random", parent="1GiB", **options)
    assert hashed.hits == shielded.parent_hits == truth["cache_status"]["HIT"]
    assert hashed.origin_requests == shielded.origin_requests == truth["origin_requests"]
    assert not any("likely causes" in note for note in shielded.notes)


@pytest.mark.parametrize("policy", ["belady", "static", "lecar"])
def test_each_edge_foresees_or_learns_its_own_requests_alone(policy):
    dice = np.random.default_rng(0)
    objects, nodes = dice.zipf(1.3, 900) % 60, dice.choice([*"ab"], 900)
    found = run(ArrayTrace(objects, node=nodes), policy, 5, route="node", warmup=300)
    apart = [
        run(ArrayTrace(objects[own]), policy, 5, warmup=int(own[:300].sum()))
        for own in (nodes == "a", nodes == "b")
    ]
    assert found.hits == sum(each.hits for each in apart) > 0


def test_a_parent_that_is_offline_is_named_and_an_infinite_one_has_no_price():
    price = "egress=1/GB,storage=1/GB-month"
    found = run(SMALL_CDN, "lru", "1%", parent="1MB", parent_policy="infinite", price=price)
    assert any("The parent runs infinite" in note for note in found.notes)
    assert found.cost_per_month is None


PARENT_POLICY = """
class Shield:
    def setup(self): self.held = []
    def on_insert(self, obj): self.held.append(obj)
    def on_remove(self, obj, cause): self.held.remove(obj)
    def victim(self, incoming): return self.held[0]
    def admit(self, obj): return True
"""


def test_the_gate_catches_a_worse_parent_that_an_experiment_names_beside_itself(cli, tmp_path):
    (policy := tmp_path / "shield.py").write_text(PARENT_POLICY)
    (experiment := tmp_path / "fleet.toml").write_text(
        f'trace = "{SMALL_CDN}"\npolicy = "lru"\nnodes = [1, 3]\nparent = "30%"\n'
        'parent_policy = "shield.py"\nprice = {egress = "0.08/GB"}\n'
    )
    baseline = tmp_path / "baseline.json"
    assert cli("check --no-speed --update", baseline, "--experiment", experiment).code == 0
    flags = json.loads(baseline.read_text())["runs"][1]["flags"]
    assert flags == {
        "nodes": 3,
        "parent": "30%",
        "parent_policy": "shield.py",
        "price": "egress=0.08/GB",
    }
    assert cli("check --no-speed", baseline).code == 0
    policy.write_text(PARENT_POLICY.replace("return True", "return obj % 2 == 0"))
    result = cli("check --no-speed --json", baseline)
    assert result.code == 1
    assert "hits_with_parent went from" in result.out


@pytest.mark.parametrize("suffix", ["md", "html", "tex", "csv"])
def test_every_report_shows_the_tiers(cli, tmp_path, suffix):
    report = tmp_path / f"fleet.{suffix}"
    command = f"replay --trace {SMALL_CDN} --route node --parent 20% --alone --report"
    assert cli(command, report).code == 0
    assert "node edge4" in report.read_text(encoding="utf-8")


def test_the_parent_coalesces_what_two_edges_fetch_at_once():
    trace = ArrayTrace([7] * 4, time=[0, 0.02, 0.05, 1], size=[10] * 4, node=[*"abac"])
    found = run(trace, route="node", parent=1, parent_latency="10ms", fetch_latency="100ms")
    assert (found.delayed_hits, found.misses, found.parent_hits, found.origin_requests) == (
        1,
        3,
        1,
        1,
    )
    assert tiers(found)["parent"]["delayed_hits"] == 1
    assert found.total_wait_s == pytest.approx(0.11 + 0.09 + 0.06 + 0.01)
    assert [*tiers(found)] == ["edges", "node a", "node b", "node c", "parent", "origin"]
    assert found.imbalance == 1.5


def test_a_purge_reaches_every_edge_and_the_parent():
    methods = ["GET"] * 20 + ["PURGE"] + ["GET"] * 20
    trace = ArrayTrace([1] * 41, size=[10] * 41, method=methods)
    found = run(trace, rules="http", nodes=2, route="random", parent=1)
    assert (found.requests, found.hits, found.parent_hits, found.origin_requests) == (41, 36, 2, 2)


def test_a_write_of_a_key_value_trace_drops_every_copy():
    trace = ArrayTrace([1] * 40, writes=Writes([20], [19.5], [0], [math.inf]))
    found = run(trace, rules="http", nodes=2, route="random", parent=1)
    assert (found.requests, found.hits, found.parent_hits, found.origin_requests) == (41, 36, 2, 3)


def test_a_new_edge_takes_objects_from_the_others_and_moves_no_more():
    trace = ArrayTrace([f"/video/{n}" for n in range(5000)])
    four, five = (Topology.of(trace, Rules(nodes=n)).by_hash(trace) for n in (4, 5))
    assert set(five[four != five]) == {4}
    assert np.bincount(five) == pytest.approx([1000] * 5, rel=0.2)


def test_an_object_goes_to_the_same_edge_whether_or_not_its_trace_is_stored():
    stored = harness.open_trace("zipf:requests=500")
    held = ArrayTrace(stored.object_names())
    topology = Topology.of(held, Rules(nodes=7))
    assert (topology.by_hash(held) == topology.by_hash(stored)).all()


def test_a_viewer_keeps_to_one_edge():
    trace = harness.open_trace("cdn:requests=3000,viewers=50")
    chosen = (
        Topology.of(trace, Rules(nodes=3, route="viewer")).assign(trace, 0).read(0, 3000)["edge"]
    )
    assert len({*zip(trace.whole().viewer, chosen, strict=True)}) == 50
    assert set(chosen) == {0, 1, 2}


def test_breakdowns_add_up_to_what_reached_the_origin():
    found = run(SMALL_CDN, "lru", "2%", route="node", parent="20%", by=["host"])
    assert sum(group["origin_bytes"] for group in found.groups) == found.origin_bytes
    assert sum(group["hits"] for group in found.groups) == found.hits


def test_counts_do_not_depend_on_the_number_of_workers():
    flags = {"nodes": 3, "route": "random", "parent": "10%", "fetch_latency": "1s"}
    specs = [JobSpec(SMALL_CDN, policy, "2%", flags=flags) for policy in ("lru", "fifo")]
    one, two = (harness.run_jobs(specs, jobs, reuse=False).runs for jobs in (1, 2))
    assert len(one) == 2
    assert [(r.tiers, r.total_wait_s) for r in one] == [(r.tiers, r.total_wait_s) for r in two]


def test_an_edge_may_have_no_requests_or_none_that_are_scored():
    found = run(ArrayTrace([1, 2, 2], node=[*"abb"]), route="node", warmup=1, parent=5)
    assert (found.requests, found.hits, found.origin_requests) == (2, 1, 1)
    assert run(ArrayTrace([1, 1]), nodes=8).imbalance == 8


def test_a_calculated_bound_is_the_sum_of_the_edges():
    trace = ArrayTrace([1, 2, 1, 2, 1, 2], node=[*"ababab"])
    assert run(trace, "pfoo-l", route="node").hits == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"route": "viewer", "nodes": 2}, "needs a viewer column"),
        ({"route": "random"}, "add --nodes"),
        ({"route": "node", "nodes": 3}, "names 2 nodes, not 3"),
        ({"nodes": 5000}, "the most is 1,000"),
        ({"parent_latency": "5ms"}, "need a parent"),
        ({"parent": "1GB"}, "has no sizes"),
        ({"parent": 5, "parent_policy": "lur"}, 'did you mean "lru"'),
        ({"parent": 5, "parent_policy": "pfoo-l"}, "no parent"),
    ],
)
def test_a_fleet_that_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(ArrayTrace([1, 2, 1], node=[*"aba"]), **options)
