"""A 200-run sweep, five ways: `python benchmarks/sweep_trials.py`, on an idle machine.

It compares the counts and the time of 1 job and 2 jobs, kills a sweep half-way and resumes it,
and kills a worker of a Dask cluster on loopback. Each way starts with no stored run.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import distributed

RUNS = 200
EXPERIMENT = """
traces = [{{ name = "zipf", objects = 100000, requests = {requests}, alpha = [0.8, 1.0] }}]
policies = ["lru", "fifo", "random", "sieve", "s3fifo"]
capacities = ["0.1%", "1%", "5%", "10%"]
seeds = 5
fetch_latency = 20
"""
COUNTS = ("key", "hits", "delayed_hits", "misses", "evictions", "total_wait_s", "utility")


class Bench:
    def __init__(self, folder: Path, requests: int) -> None:
        self.folder, self.runs = folder, folder / "store" / "runs"
        (folder / "sweep.toml").write_text(EXPERIMENT.format(requests=requests))

    def start(self, *flags: str, resume: bool = False) -> subprocess.Popen:
        if not resume:
            shutil.rmtree(self.runs, ignore_errors=True)
        return subprocess.Popen(
            [sys.executable, "-m", "harness", "run", "sweep.toml", "--json", *flags],
            cwd=self.folder,
            env=os.environ | {"HARNESS_STORE": str(self.runs.parent)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    def stored(self) -> dict[str, int]:
        return {path.name: path.stat().st_mtime_ns for path in self.runs.glob("*.parquet")}

    def wait_for_half(self, sweep: subprocess.Popen) -> None:
        while len(self.stored()) < RUNS // 2 and sweep.poll() is None:
            time.sleep(0.02)


def counts(sweep: subprocess.Popen) -> list[list]:
    out, err = sweep.communicate()
    if sweep.returncode:
        sys.exit(err.decode())
    return [[run[name] for name in COUNTS] for run in json.loads(out)["runs"]]


def say(passed: bool, text: str) -> bool:
    print(f"{'ok    ' if passed else 'FAILED'} {text}", flush=True)
    return passed


def speed_up(bench: Bench, expected: list[list]) -> bool:
    seconds, same = [], True
    for jobs in "12":
        started = time.perf_counter()
        same &= counts(bench.start("--jobs", jobs)) == expected
        seconds.append(time.perf_counter() - started)
    one, two = seconds
    say(same, "1 job and 2 jobs give the same counts")
    return say(one / two >= 1.6, f"{one:.1f} s and {two:.1f} s: {one / two:.2f}x") and same


def resume(bench: Bench, expected: list[list]) -> bool:
    sweep = bench.start("--jobs", "2")
    bench.wait_for_half(sweep)
    sweep.kill()
    sweep.communicate()
    before = bench.stored()
    same = counts(bench.start("--jobs", "2", resume=True)) == expected
    redone = len(before.items() - bench.stored().items())
    text = f"killed after {len(before)} runs: {redone} redone, same counts: {same}"
    return say(same and not redone and len(before) < RUNS, text)


def cluster(bench: Bench, expected: list[list]) -> bool:
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(bench.folder / "dask"),
        ) as local,
        distributed.Client(local) as client,
    ):
        worker, _ = client.run(os.getpid).values()
        sweep = bench.start("--scheduler", local.scheduler_address)
        bench.wait_for_half(sweep)
        os.kill(worker, signal.SIGKILL)
        done = len(bench.stored())
        same = counts(sweep) == expected
    return say(
        same and done < RUNS, f"Dask, a worker killed after {done} runs: same counts: {same}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=3_000_000, help="in each trace")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), parser.parse_args().requests)
        # The first sweep also generates the traces and compiles, which no timing then includes.
        expected = counts(bench.start())
        results = [say(len(expected) == RUNS, f"{len(expected)} runs")]
        results += [trial(bench, expected) for trial in (speed_up, resume, cluster)]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
