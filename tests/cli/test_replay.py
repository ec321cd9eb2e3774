import subprocess
import sys

import pytest

import harness
from harness.runner import replay as replaying

CONTRACT = """trace policy params capacity seed rules requests hits delayed_hits misses interrupted
hit_rate byte_hit_rate utility total_wait_s mean_wait_s p99_wait_s downloads bytes_downloaded
evictions decision_ns_p50 decision_ns_p99 replay_s train_s"""
SMALL = "--trace zipf:objects=200,requests=2000"


def test_lru_on_movielens_with_its_defaults(cli):
    (run,) = cli("replay --trace movielens --policy lru --json").json()["runs"]
    assert set(CONTRACT.split()) <= set(run)
    counts = [run[key] for key in ("hits", "interrupted", "delayed_hits", "misses")]
    assert counts == pytest.approx([3655, 30, 1000, 45317], abs=3)


def test_a_lone_policy_is_shown_beside_baselines(cli, tmp_path):
    result = cli("replay --policy fifo", SMALL, "--report", tmp_path / "r.md")
    report = (tmp_path / "r.md").read_text()
    for name in ("fifo", "lru", "s3fifo", "lfu-decay", "belady-bypass", "ideal"):
        assert name in result.out
        assert name in report
    assert "harness replay" in report
    assert "s3fifo" not in cli("replay --policy fifo --alone", SMALL).out


@pytest.mark.parametrize(
    ("limit", "flags"), [("HELD_REQUESTS", ""), ("HELD_IN_A_NETWORK", "--parent 20")]
)
def test_a_long_trace_gets_no_offline_baseline_unless_it_is_named(cli, monkeypatch, limit, flags):
    monkeypatch.setattr(replaying, limit, 10)
    result = cli("replay --policy fifo", SMALL, flags)
    assert "s3fifo" in result.out
    assert "belady-bypass" not in result.out
    assert "--policy belady-bypass adds it" in " ".join(result.err.split())
    assert "belady-bypass" in cli("replay --baseline belady-bypass", SMALL, flags).out


def test_json_has_one_run_for_each_policy_capacity_and_seed(cli):
    command = "replay --json --policy lru --policy random --capacity 5 --capacity 9 --seeds 2"
    runs = cli(command, SMALL).json()["runs"]
    assert len({(run["policy"], run["capacity"], run["seed"]) for run in runs}) == len(runs) == 8
    again = cli(command, SMALL).json()["runs"]
    assert [run["hits"] for run in again] == [run["hits"] for run in runs]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--trace movielens --policy lur", '"lru"'),
        ("--trace movielenz", '"movielens"'),
        ("--trace movielens --capacity 0", "--capacity"),
        ("--trace movielens --capacity 10XB", "--capacity"),
        ("--trace movielens --backhaul 5GB", "--backhaul"),
        ("--trace movielens --rules egde", '"edge"'),
        ("--trace movielens --warmup 200000", "--warmup"),
        ("--trace movielens --seed 1 --seeds 2", "--seeds"),
        ("--trace movielens --seed x", "--seed"),
        ("--policy lru", "--trace"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(cli, arguments, cause):
    code, out, err = cli("replay", arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_an_empty_file_is_refused(cli, tmp_path):
    (tmp_path / "empty.csv").touch()
    code, _, err = cli("replay --trace", tmp_path / "empty.csv")
    assert (code, err.count("\n")) == (2, 1)
    assert "empty.csv" in err


def test_python_takes_a_polars_frame():
    import polars

    frame = polars.DataFrame({"time": [0, 1, 2], "object": ["a", "b", "a"]})
    assert [run.hits for run in harness.replay(frame, "lru", capacity=[1, 2])] == [0, 1]


def test_every_public_name_exists():
    assert all(getattr(harness, name) is not None for name in harness.__all__)


def test_a_classic_replay_imports_nothing_heavy():
    code = (
        "import sys; from harness.cli.app import run; run(['replay', '--trace', 'movielens']);"
        "print('heavy:', *{'torch', 'matplotlib', 'dask', 'polars'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "belady-bypass" in done.stdout
    assert done.stdout.endswith("heavy:\n")
