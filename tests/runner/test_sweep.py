import gc
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import harness
from harness.core.errors import InputError
from harness.policies.classic.lru import Lru
from harness.results.store import folder, load_runs
from harness.runner import cluster, workers
from harness.runner.sweep import JobSpec, run_jobs

ZIPF = "zipf:objects=200,requests=2000"
SPECS = [JobSpec(ZIPF, p, 10, seed=seed) for p in ("lru", "random") for seed in range(2)]
FIFO = """
import os, pathlib, time

class Mine:
    def setup(self):
        self.order = []
        {setup}
    def on_insert(self, obj):
        self.order.append(obj)
    def victim(self, incoming):
        return self.order.pop(0)
"""


def policy(path, setup="pass"):
    path.write_text(FIFO.format(setup=setup))
    return str(path)


def counts(runs):
    return [(run.key, run.label, run.hits, run.evictions, run.utility) for run in runs]


def test_a_sweep_counts_as_replay_does_with_any_number_of_processes():
    alone, together = (run_jobs(SPECS, jobs, reuse=False).runs for jobs in (1, 2))
    replayed = harness.replay(ZIPF, ["lru", "random"], 10, seeds=2, store=False)
    assert counts(alone) == counts(together)
    assert sorted(counts(alone)) == sorted(counts(replayed))


def test_finished_runs_are_reused_and_a_damaged_one_is_made_again():
    first = run_jobs(SPECS[:3], 1)
    second = run_jobs(SPECS, 1)
    assert (second.reused, second.runs[:3]) == (3, first.runs)
    next(folder().iterdir()).write_bytes(b"")
    assert run_jobs(SPECS, 1).reused == 3
    assert len(load_runs()) == 4


@pytest.mark.parametrize(
    "other",
    [
        JobSpec(ZIPF + ",alpha=0.5", "lru", 10),
        JobSpec(ZIPF, "lru", 11),
        JobSpec(ZIPF, "lru", 10, warmup=1),
        JobSpec(ZIPF, "lru", 10, flags={"fetch_latency": 1}),
    ],
)
def test_a_run_with_any_other_setting_is_not_reused(other):
    run_jobs(SPECS[:1], 1)
    assert run_jobs([other], 1).reused == 0


def test_equal_content_under_another_name_is_reused_under_that_name(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("object\n1\n2\n1\n")
    run_jobs([JobSpec(str(tmp_path / "a.csv"), "lru", 2)], 1)
    sweep = run_jobs([JobSpec(str(tmp_path / "b.csv"), "lru", "100%")], 1)
    assert (sweep.reused, sweep.runs[0].capacity_spec) == (1, "100%")
    assert sorted(Path(run.trace).name for run in load_runs()) == ["a.csv", "b.csv"]


def test_nothing_runs_if_any_job_is_bad():
    with pytest.raises(InputError, match="leaves no request to score"):
        run_jobs([*SPECS, JobSpec(ZIPF, "lru", warmup=5000)], 1)
    assert load_runs() == []


def test_two_runs_may_not_save_one_model(tmp_path):
    specs = [JobSpec(ZIPF, f"acorn:save={tmp_path / 'm.bin'}", seed=seed) for seed in (0, 1)]
    with pytest.raises(InputError, match="another would save it too"):
        run_jobs(specs, 1)


def test_a_policy_that_raises_or_crashes_loses_no_other_run(cli, tmp_path):
    for name, setup in (("raises", "1 / 0"), ("crashes", "os._exit(3)"), ("fine", "print('hi')")):
        policy(tmp_path / f"{name}.py", setup)
    path = tmp_path / "e.toml"
    path.write_text(f'trace = "{ZIPF}"\npolicies = ["raises.py", "crashes.py", "fine.py", "lru"]')
    result = cli("run --jobs 1 --json", path)
    document = json.loads(result.out)
    assert result.code == 1
    assert [run["label"] for run in document["runs"]] == ["fine", "lru"]
    raised, crashed = (failure["error"] for failure in document["failures"])
    assert "raises.py:7" in raised
    assert "process died" in crashed
    assert "Missing: 2 of 4 runs" in cli("report", path).out


def test_a_report_of_an_experiment_holds_its_runs_alone(cli, tmp_path):
    harness.replay(ZIPF, "random")
    path = tmp_path / "e.toml"
    path.write_text(
        f'trace = "{ZIPF}"\npolicies = ["lru", "fifo"]\ntitle = "Mine"\nreport = "r.csv"'
    )
    assert "make them with `harness run" in cli("report", path).err
    assert cli("run --jobs 1", path).code == 0
    assert len((tmp_path / "r.csv").read_text().splitlines()) == 3
    text = cli("report", path).out
    assert text.startswith("# Mine\n")
    assert "random" not in text
    path.write_text(path.read_text() + "\nseeds = 2")
    assert "has changed since" in cli("report", path).out


def test_a_killed_sweep_resumes_without_redoing_a_finished_run(tmp_path):
    hang = "os.environ.get('HANG') and self.seed == 2 and time.sleep(600)"
    mine = policy(tmp_path / "mine.py", f"{hang}\n    self_contained = True")
    (tmp_path / "e.toml").write_text(f'trace = "{ZIPF}"\npolicy = "mine.py"\nseeds = 4')
    command = [sys.executable, "-m", "harness", "run", str(tmp_path / "e.toml"), "--jobs", "1"]
    process = subprocess.Popen(command, env=os.environ | {"HANG": "1"}, stderr=subprocess.PIPE)
    while len(load_runs()) < 2 and process.poll() is None:
        time.sleep(0.1)
    process.kill()
    # This returns only when the worker, which holds the pipe too, has ended with its parent.
    process.communicate(timeout=120)
    before = [run.created for run in load_runs()]
    sweep = run_jobs([JobSpec(ZIPF, mine, seed=seed) for seed in range(4)], 1)
    assert (sweep.reused, len(sweep.runs)) == (2, 4)
    assert [run.created for run in sweep.runs[:2]] == before


def test_an_edited_policy_is_run_again(tmp_path):
    specs = [JobSpec(ZIPF, policy(tmp_path / "mine.py"))]
    run_jobs(specs, 1)
    policy(tmp_path / "mine.py", "1 / 0")
    assert len(run_jobs(specs, 1).failures) == 1


def test_a_cluster_needs_none_of_our_files_and_survives_a_workers_death(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    marker = f"pathlib.Path({str(tmp_path / 'died')!r})"
    dies_once = f"self.seed == 1 and not {marker}.exists() and ({marker}.touch(), os._exit(1))"
    mine = policy(tmp_path / "mine.py", dies_once)
    specs = SPECS + [JobSpec(ZIPF, mine, 10, seed=seed) for seed in range(2)]
    expected = run_jobs(SPECS + [JobSpec(ZIPF, "fifo", 10, seed=seed) for seed in range(2)], 1)
    monkeypatch.setattr(cluster, "_PIECE_BYTES", 300_000)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
    ) as local:
        address = local.scheduler_address
        sweep = run_jobs(specs, None, address, reuse=False, on_plan=lambda _: os.remove(mine))
    assert (tmp_path / "died").exists()
    assert sweep.failures == []
    assert [run.hits for run in sweep.runs] == [run.hits for run in expected.runs]
    assert len(load_runs([run.key for run in sweep.runs])) == 6


@pytest.mark.parametrize("flags", ["--jobs 0", "--jobs 2 --scheduler a", "--report r.doc"])
def test_bad_flags_are_refused_before_anything_runs(cli, tmp_path, flags):
    (tmp_path / "e.toml").write_text(f'trace = "{ZIPF}"\npolicy = "lru"')
    assert cli("run", tmp_path / "e.toml", flags).code == 2
    assert load_runs() == []


def test_the_memory_of_finished_replays_is_given_back(monkeypatch):
    monkeypatch.setattr(workers, "_COLLECT_EVERY_S", -1)
    gc.collect()
    before = sum(type(each) is Lru for each in gc.get_objects())
    gc.disable()
    try:
        harness.replay("zipf:requests=500", "lru", [2, 3, 4, 5], store=False)
        assert sum(type(each) is Lru for each in gc.get_objects()) <= before + 1
    finally:
        gc.enable()
