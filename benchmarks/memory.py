"""Peak memory with a breakdown, a decision file or a parent, beside a plain replay's.

    python benchmarks/memory.py [--requests 5000000] [--lengths 1 10] [--checkout OTHER]

The log is that of edge_log.py, whose objects do not grow with its length. Each step is one
command in a process of its own, with its code compiled already. It needs about 300 bytes of free
disk per request, and Linux or macOS.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from first_answer import HERE, Cost, measure

NGINX = ("--rules", "nginx", "--capacity", "2GB")
CASES = {
    "A plain replay": NGINX,
    "`--by host --by type`": (*NGINX, "--by", "host", "--by", "type"),
    "`--decisions`": (*NGINX, "--decisions", "{folder}/decisions.parquet"),
    "`--parent`": (*NGINX, "--parent", "10GB"),
    "`--config`": ("--config", "{folder}/site.toml"),
    "Four edges, `--parent-config` and `--by location`": (
        *("--config", "{folder}/site.toml", "--parent-config", "{folder}/site.toml"),
        *("--route", "node", "--by", "location"),
    ),
}
WARMING_REQUESTS = 1_200_000


def costs(checkout: Path, requests: int) -> dict[str, Cost]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, because a child's peak memory starts from its parent's.
        writing = [sys.executable, str(HERE / "benchmarks" / "edge_log.py"), name, str(requests)]
        subprocess.run(writing, check=True)

        def command(*arguments: str) -> Cost:
            return measure(["-m", "harness", *arguments, "--json"], checkout, folder / "store")

        found = {"Ingest": command("ingest", str(folder / "edge.csv"), "--name", "edge")}
        (folder / "edge.csv").unlink()
        for case, flags in CASES.items():
            own = (flag.format(folder=folder) for flag in flags)
            found[case] = command("replay", "--trace", "edge", "--policy", "lru", "--alone", *own)
        return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=5_000_000)
    parser.add_argument("--lengths", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--checkout", type=Path, default=HERE)
    options = parser.parse_args()
    costs(options.checkout, min(options.requests, WARMING_REQUESTS))
    print("| Requests | Step | Wall (s) | Peak (MB) | Over a plain replay's | Hits |")
    print("|--:|:--|--:|--:|--:|--:|")
    for requests in (options.requests * length for length in options.lengths):
        found = costs(options.checkout, requests)
        for step, cost in found.items():
            ratio = cost.peak_bytes / found["A plain replay"].peak_bytes
            hits = "".join(f"{run['hits']:,}" for run in cost.output.get("runs", ()))
            figures = f"{cost.wall_s:.1f} | {cost.peak_bytes / 1e6:.0f} | {ratio:.2f} | {hits}"
            print(f"| {requests:,} | {step} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
