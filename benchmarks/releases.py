"""Times this checkout beside another: the first run after installing, and the plain loop.

    python benchmarks/releases.py first-run OTHER_CHECKOUT [--rounds 3]
    python benchmarks/releases.py plain OTHER_CHECKOUT [--rounds 3]

The two take turns, and the best wall time of the rounds counts.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from peer_names import CLASSES

HERE = Path(__file__).resolve().parents[1]
LOG = HERE / "tests" / "data" / "servers" / "nginx-mixed.default.log.gz"
FIRST_RUNS = {
    "The main job": ["--trace", "movielens", "--policy", "acorn"],
    "Then nginx": ["--trace", str(LOG), "--policy", "lru", "--rules", "nginx", "--capacity", "1g"],
}
_PLAIN = """
import json, sys, harness
trace = harness.open_trace("zipf:requests=10000000,objects=1000000,alpha=1,rate=10000")
def seconds(policy):
    runs = [harness.replay(trace, policy, 10000, warmup=0, store=False)[0] for _ in range(3)]
    return min(run.replay_s for run in runs)
print(json.dumps({policy: seconds(policy) for policy in sys.argv[1:]}))
"""


def python(checkout: Path, arguments: list[str], **settings: str) -> str:
    env = os.environ | {"PYTHONPATH": str(checkout), **settings}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=checkout, env=env, capture_output=True, text=True)
    return sys.exit(done.stderr) if done.returncode else done.stdout


def first_run(checkout: Path, _: Path) -> dict[str, float]:
    python(checkout, ["-m", "compileall", "-q", "harness"])
    seconds = {}
    with tempfile.TemporaryDirectory() as empty:
        for name, flags in FIRST_RUNS.items():
            started_s, arguments = time.perf_counter(), ["-m", "harness", "replay", *flags]
            python(checkout, arguments, HARNESS_STORE=f"{empty}/a", NUMBA_CACHE_DIR=f"{empty}/b")
            seconds[name] = time.perf_counter() - started_s
    return seconds | {"Both": sum(seconds.values())}


def plain(checkout: Path, store: Path) -> dict[str, float]:
    policies = list(CLASSES)[: list(CLASSES).index("belady") + 1]
    return json.loads(python(checkout, ["-c", _PLAIN, *policies], HARNESS_STORE=str(store)))


def main() -> None:
    modes = {"first-run": first_run, "plain": plain}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=modes)
    parser.add_argument("other", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    checkouts, measure = [HERE, options.other.resolve()], modes[options.mode]
    with tempfile.TemporaryDirectory() as folder:
        rounds = [
            [measure(each, Path(folder, str(n))) for n, each in enumerate(checkouts)]
            for _ in range(options.rounds)
        ]
    print("| Case | Seconds | Other | Ratio |\n|---|--:|--:|--:|")
    ratios = []
    for name in rounds[0][0]:
        ours, theirs = (min(each[side][name] for each in rounds) for side in (0, 1))
        ratios.append(ours / theirs)
        print(f"| {name} | {ours:.3f} | {theirs:.3f} | {ratios[-1]:.2f} |")
    if options.mode == "plain":
        print(f"| Geometric mean | | | {statistics.geometric_mean(ratios):.2f} |")


if __name__ == "__main__":
    main()
