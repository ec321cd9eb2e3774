"""Times a whole process from a new trace file to LRU's hit rate, for harness and libcachesim.

    python benchmarks/first_answer.py [--requests 30000000] [--rounds 3] [--before CHECKOUT]
        [--keep FOLDER]

`--before` names a checkout of an earlier harness, to time as well. Access logs, which libcachesim
cannot read, are only ingested, and have a third of the requests. Files are in the page cache and
code is compiled already; each time is the best of the rounds, and the earlier harness, being slow,
has one round. `--keep` leaves the files in a folder, where the next run finds them. It needs about
150 bytes of free disk per request, and Linux or macOS.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parents[1]
ORACLE, INTEGERS, TEXTS, LOG = "t.oracleGeneral", "integers.csv", "texts.csv", "access.log"
TITLES = {
    ORACLE: "oracleGeneral",
    INTEGERS: "CSV, integer ids",
    TEXTS: "CSV, text ids",
    LOG: "Access log, ingest only",
}
TARGETS = {(ORACLE, "libcachesim"): 2, (INTEGERS, "libcachesim"): 3, (TEXTS, "libcachesim"): 3}
WARMING_REQUESTS = 1_200_000
"""A warm-up of this length takes the code paths of a long trace, so they all get compiled."""
AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"

PEER = """
import json, sys, libcachesim as peer
path, capacity = sys.argv[1], int(sys.argv[2])
if path.endswith(".csv"):
    layout = peer.ReaderInitParam(
        has_header=True, has_header_set=True, delimiter=",", obj_id_is_num="integers" in path,
        obj_id_is_num_set=True,
    )
    layout.time_field, layout.obj_id_field, layout.obj_size_field = 1, 2, 3
    reader = peer.TraceReader(path, peer.TraceType.CSV_TRACE, layout)
else:
    reader = peer.TraceReader(path, peer.TraceType.ORACLE_GENERAL_TRACE)
print(json.dumps({"runs": [{"hit_rate": 1 - peer.LRU(capacity).process_trace(reader)[0]}]}))
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_bytes: int
    output: Any


def write_file(path: Path, requests: int) -> None:
    """Zipf 0.9 over a tenth as many objects, with scattered 40-bit ids, at 1,000 a second."""
    import numpy as np
    import polars as pl

    random = np.random.default_rng(0)
    weights = np.cumsum(np.arange(1, requests // 10 + 1) ** -0.9)
    ids = np.arange(1, len(weights) + 1) * 679_535_556_991 % 2**40
    sizes = random.integers(1000, 10**6, len(weights))
    with path.open("wb") as file:
        for start in range(0, requests, 10**6):
            at = np.arange(start, min(start + 10**6, requests))
            ranks = np.searchsorted(weights, random.random(len(at)) * weights[-1])
            columns = {
                "time": 1_767_225_600 + at // 1000,
                "object": ids[ranks],
                "size": sizes[ranks],
            }
            rows = pl.DataFrame(columns)
            if path.name == ORACLE:
                records = np.full(len(at), -1, "<u4,<u8,<u4,<i8")
                records["f0"], records["f1"], records["f2"] = columns.values()
                file.write(records.data)
            elif path.name == LOG:
                # A server logs a request as it ends, so its lines are a little out of order.
                moment = pl.from_epoch(pl.col("time") - pl.Series(random.random(len(at)) < 0.1))
                line = pl.format(
                    '10.0.{}.7 - - [{} +0000] "GET /video/{}.ts HTTP/1.1" 200 {} "-" "{}"',
                    *(pl.col("size") % 256, moment.dt.strftime("%d/%b/%Y:%T"), "object", "size"),
                    pl.lit(AGENT),
                )
                rows.select(line).write_csv(file, include_header=False, quote_style="never")
            else:
                if path.name == TEXTS:
                    rows = rows.with_columns(object=pl.format("/video/{}.ts", "object"))
                rows.write_csv(file, include_header=start == 0)


def measure(arguments: list[str], checkout: Path, store: Path) -> Cost:
    settings = os.environ | {"HARNESS_STORE": str(store), "PYTHONPATH": str(checkout)}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, cwd=checkout, env=settings
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - start
    if status:
        raise SystemExit(f"The command failed: {arguments}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, peak_bytes, json.loads(output))


def prepared(folder: Path, name: str, requests: int) -> Path:
    """Write the file unless it exists, and read it into the page cache."""
    path = folder / str(requests) / name
    if not path.exists():
        unfinished = path.parent / "unfinished" / name
        unfinished.parent.mkdir(parents=True, exist_ok=True)
        # In a process of its own, because a child's peak memory starts from its parent's.
        writing = [__file__, "--write", str(unfinished), "--requests", str(requests)]
        subprocess.run([sys.executable, *writing], check=True)
        unfinished.rename(path)
    with path.open("rb") as file:
        while file.read(2**20):
            pass
    return path


def compare(path: Path, requests: int, rounds: int, before: Path | None) -> dict[str, Cost]:
    capacity, store = str(requests * 5000), path.parent / "store"
    ours = ["-m", "harness", "replay", "--trace", str(path), "--policy", "lru", "--json"]
    ours += ["--capacity", f"{capacity}B", "--rules", "ideal", "--warmup", "0", "--alone"]
    if path.name == LOG:
        ours = ["-m", "harness", "ingest", str(path), "--json"]
    contenders = {"harness": (ours, HERE)}
    if path.name != LOG:
        contenders["libcachesim"] = ["-c", PEER, str(path), capacity], HERE
    costs: dict[str, list[Cost]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, (arguments, checkout) in contenders.items():
            costs[name].append(measure(arguments, checkout, store))
            shutil.rmtree(store, ignore_errors=True)
    if before:
        costs["before"] = [measure(ours, before, store)]
    shutil.rmtree(store, ignore_errors=True)
    best = {name: min(measured, key=lambda cost: cost.wall_s) for name, measured in costs.items()}
    answers = [cost.output for cost in best.values()]
    if path.name == LOG:
        assert len({answer["content_hash"] for answer in answers}) == 1
    else:
        rates = [answer["runs"][0]["hit_rate"] for answer in answers]
        assert max(rates) - min(rates) < 1e-6, rates
    return best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=30_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--before", type=Path)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--files", nargs="+", choices=TITLES, default=list(TITLES))
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        write_file(options.write, options.requests)
        return 0
    print("| File | Requests | Program | Wall (s) | CPU (s) | Peak (MB) | Wall / ours |")
    print("|:--|--:|:--|--:|--:|--:|--:|")
    verdicts = {}
    for name in options.files:
        requests = options.requests // (3 if name == LOG else 1)
        with nullcontext(options.keep) if options.keep else tempfile.TemporaryDirectory() as kept:
            folder, few = Path(kept).resolve(), min(requests, WARMING_REQUESTS)
            compare(prepared(folder, name, few), few, 1, options.before)
            path = prepared(folder, name, requests)
            best = compare(path, requests, options.rounds, options.before)
        for program, cost in best.items():
            ratio = cost.wall_s / best["harness"].wall_s
            figures = f"{cost.wall_s:.1f} | {cost.cpu_s:.1f} | {cost.peak_bytes / 1e6:.0f}"
            row = f"| {TITLES[name]} | {requests:,} | {program} | {figures} | {ratio:.2f} |"
            print(row, flush=True)
            if target := TARGETS.get((name, program)):
                verdicts[f"{TITLES[name]}: {target} times as fast as {program}"] = ratio >= target
    for target_text, is_met in verdicts.items():
        print(f"{'met' if is_met else 'MISSED'}: {target_text}.")
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
