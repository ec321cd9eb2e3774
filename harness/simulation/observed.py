"""What a log's own cache status says happened, and why a replay may differ from that."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from harness.core.trace import Trace
from harness.engine.http.cache_status import Logged, meaning
from harness.engine.http.routes import Routes
from harness.results.run import Run

CLOSE = 0.01
"""A gap between the replay's hit rate and the log's that is too small to explain."""
_SLIGHT = 0.002
_FETCHES = (Logged.MISS, Logged.EXPIRED, Logged.REVALIDATED, Logged.BYPASS, Logged.UNCACHEABLE)
_CAUSES = "that the log records. If these are the server's settings, the likely causes are: "


class Observed(NamedTuple):
    """What the log records about the scored requests. What it cannot tell is None."""

    requests: int
    statuses: Counter[Logged]
    hits_at_first_sight: int
    """Hits on an object's first request in the log, which only a cache that was warm can have."""
    by_location: np.ndarray
    """One row for each location, with the columns of `AS_LOGGED`."""
    hit_rate: float | None
    origin_requests: int | None
    origin_bytes: int | None

    @property
    def hits(self) -> int:
        return self.statuses[Logged.HIT] + self.statuses[Logged.STALE]


def observe(trace: Trace, scored_requests: int, routes: Routes) -> Observed | None:
    """None unless the log has a cache status whose words are known, or tells of the origin."""
    also = trace.info.readable(["cache_status", "upstream_time", "upstream_bytes"])
    meanings = np.array(
        [meaning(word) for word in trace.vocabulary("cache_status")] if also else [0]
    )
    shows_origin = {*also} - {"cache_status"}
    if not (meanings.any() or shows_origin):
        return None
    counts, early, seen, start = np.zeros(len(Logged), np.int64), 0, -1, 0
    sums = np.zeros((len(routes.places), 4), np.int64)
    for chunk in trace.chunks(times=False, also=also):
        stop = start + len(chunk.object)
        scored = slice(max(trace.info.requests - scored_requests - start, 0), None)
        newest = np.maximum.accumulate(np.append(seen, chunk.object))
        is_first, seen = np.diff(newest) > 0, newest[-1]
        words = (
            np.zeros(stop - start, np.int32) if chunk.cache_status is None else chunk.cache_status
        )
        logged = meanings[words]
        is_hit = np.isin(logged, (Logged.HIT, Logged.STALE))
        signs = [
            each >= 0 for each in (chunk.upstream_time, chunk.upstream_bytes) if each is not None
        ]
        went = np.logical_or.reduce(signs) if signs else np.isin(logged, _FETCHES)
        sent = 0 * words if chunk.upstream_bytes is None else np.maximum(chunk.upstream_bytes, 0)
        at = routes.column("location", slice(start, stop), 0 * words)
        for column, values in enumerate((np.ones(stop - start), is_hit, went, sent)):
            sums[:, column] += np.bincount(at[scored], values[scored], len(sums)).astype(np.int64)
        counts += np.bincount(logged[scored], minlength=len(Logged))
        early, start = early + int((is_first & is_hit)[scored].sum()), stop
    requests, hits, origin_requests, origin_bytes = sums.sum(0).tolist()
    knows_requests = shows_origin or counts[Logged.UNKNOWN] <= _SLIGHT * requests
    return Observed(
        requests=requests,
        statuses=Counter(dict(zip(Logged, counts.tolist(), strict=True))),
        hits_at_first_sight=early,
        by_location=sums,
        hit_rate=hits / requests if meanings.any() else None,
        origin_requests=origin_requests if knows_requests else None,
        origin_bytes=origin_bytes if "upstream_bytes" in also else None,
    )


def is_meant_to_match(run: Run) -> bool:
    """Another policy is meant to differ from the log, and so is a fleet that is not its own."""
    return run.policy == "lru" and ((run.rules.nodes or 1) == 1 or run.rules.route == "node")


def likely_causes(run: Run, observed: Observed, time_step_s: float | None) -> list[str]:
    """A note on why a replay of LRU is far from the log's hit rate, if it is."""
    if not is_meant_to_match(run) or observed.hit_rate is None:
        return []
    distance = (run.hit_rate_as_logged or 0) - observed.hit_rate
    if abs(distance) <= CLOSE:
        return []
    found = list(_of_too_many(run) if distance > 0 else _of_too_few(run, observed))
    found += _of_expiry(run, observed, time_step_s)
    return [
        f"lru is {100 * abs(distance):.1f} points {'above' if distance > 0 else 'below'} the "
        f"{observed.hit_rate:.1%} of hits {_CAUSES}{'; '.join(found) or 'none is known'}."
    ]


def without_likely_causes(notes: Iterable[str]) -> list[str]:
    """The notes without that explanation, for a what-if that is meant to differ from the log."""
    return [note for note in notes if _CAUSES not in note]


def _of_too_many(run: Run) -> Iterator[str]:
    if not run.rules.follows_http:
        yield "these rules ignore HTTP (try --rules nginx, varnish or http)"
    yield f"the server's cache holds less than --capacity {run.capacity_spec}, or filters admission"
    if run.rules.follows_http:
        yield "replies that it would not cache for a header that the log lacks, such as Set-Cookie"
    if run.rules.follows_http and not run.rules.config:
        yield "rules that differ between locations (try --config)"


def _of_too_few(run: Run, observed: Observed) -> Iterator[str]:
    slight, rules, stale = _SLIGHT * run.requests, run.rules, observed.statuses[Logged.STALE]
    if (early := observed.hits_at_first_sight) > slight:
        yield f"the server's cache was warm, since {early:,} first requests hit (add --warmup)"
    if stale > slight and not (rules.stale or run.stale_hits):
        yield f"the server served {stale:,} stale copies (add --stale)"
    if (run.evictions or 0) > slight:
        yield f"the server's cache holds more than --capacity {run.capacity_spec}"
        if rules.preset == "nginx" and (rules.trim_every or 0) < 10:
            yield "nginx overshoots max_size for up to 10 s (try --trim-every 10s)"
    if (run.found_under_way or 0) > slight and not (rules.delayed_hits or run.delayed_hits):
        yield "the server coalesces requests (add --delayed-hits)"
    if run.miss_causes.get("not_admitted", 0) > slight and rules.admit:
        yield "the server admits more than --admit does"
    if (run.passes or 0) > run.requests - observed.hits:
        yield f"the server caches some of the {run.passes:,} requests that were passed (add --ttl)"


def _of_expiry(run: Run, observed: Observed, time_step_s: float | None) -> Iterator[str]:
    theirs = observed.statuses[Logged.EXPIRED] + observed.statuses[Logged.REVALIDATED]
    ours, slight = run.miss_causes.get("expired", 0), _SLIGHT * run.requests
    if theirs and abs(theirs - ours) > slight:
        yield f"the server found {theirs:,} copies expired and the replay {ours:,} (check TTLs)"
    if (time_step_s or 0) >= 1 and ours > slight:
        yield "the log's times are whole seconds, which blurs short TTLs"
