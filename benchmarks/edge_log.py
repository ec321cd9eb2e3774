"""A generated log of a busy site with four edges, and its configuration, for timing the HTTP path.

python benchmarks/edge_log.py FOLDER REQUESTS
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

OBJECTS, PER_SECOND = 200_000, 1000
SITE = """rules = "nginx"
capacity = "2GB"

[[location]]
drop_query = ["utm_*"]

[[location]]
path = '^/static/'
force_ttl = "1h"

[[location]]
path = '^/news/'
force_ttl = "60s"

[[location]]
path = '^/account/'
pass = true

[[location]]
status = [404]
force_ttl = "5s"
"""
_FOLDERS = ("static", "static", "video", "video", "video", "news", "img", "img", "img", "account")
_CONTROLS = ("max-age=86400", "max-age=3600", "max-age=300", "max-age=3600", "no-store")


def write(folder: Path, requests: int) -> tuple[Path, Path]:
    """The log and its site.toml. Requests last for about 50 ms, a few for minutes, and the last
    for as long as the whole log."""
    random, log, site = np.random.default_rng(0), folder / "edge.csv", folder / "site.toml"
    weights, every = np.cumsum(np.arange(1, OBJECTS + 1) ** -0.9), np.arange(OBJECTS)
    kinds = pl.DataFrame({"id": every, "folder": np.take(_FOLDERS, every % len(_FOLDERS))})
    objects = kinds.select(
        url=pl.format("https://www{}.example.com/{}/{}.bin", pl.col("id") % 7, "folder", "id"),
        host=pl.format("www{}.example.com", pl.col("id") % 7),
        cache_control=pl.Series(np.take(_CONTROLS, every // 10 % len(_CONTROLS))),
        body_bytes_sent=pl.Series(random.lognormal(10, 1.5, OBJECTS).astype(np.int64) + 1),
    )
    folder.mkdir(parents=True, exist_ok=True)
    site.write_text(SITE)
    with log.open("wb") as file:
        for start in range(0, requests, 10**6):
            at = np.arange(start, min(start + 10**6, requests))
            lasted_s = 0.03 * random.pareto(1.2, len(at)).clip(0, 20_000)
            rows = objects[weights.searchsorted(random.random(len(at)) * weights[-1])].with_columns(
                msec=1_767_225_600 + at / PER_SECOND,
                request_time=np.where(at == requests - 1, at / PER_SECOND, lasted_s),
                method=pl.Series(["GET", "HEAD"]).gather(1 * (random.random(len(at)) < 0.01)),
                status=np.where(random.random(len(at)) < 0.01, 404, 200),
                node=pl.Series([f"edge{n}" for n in range(4)]).gather(
                    random.integers(0, 4, len(at))
                ),
            )
            rows.write_csv(file, include_header=start == 0, float_precision=3)
    return log, site


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]))
