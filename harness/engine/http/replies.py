"""From a log's columns to exchanges: what each request is to a cache, and what the origin sends."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from harness.core.rules import Rules
from harness.core.spool import BLOCK_ROWS
from harness.core.trace import Chunk, Trace
from harness.engine.http.bodies import Bodies, BodyReader
from harness.engine.http.cache_status import Logged, meaning
from harness.engine.http.columns import Columns, Method, column, method_of
from harness.engine.http.freshness import HEADERS_USED, FreshnessReader
from harness.engine.http.locations import STATUSES, WHOLE, Locations
from harness.engine.http.routing import routes_of
from harness.engine.http.servers import server_of
from harness.engine.traffic import (
    BYPASS,
    COUNTS_AGE,
    DATED,
    LEAVES_MARKER,
    LOOKUP,
    NO_STORE,
    PARTIAL,
    PASS,
    PURGE,
    WRITE,
)
from harness.sites.loading import site_of

_USED = (
    *("method", "status", "cache_status", "elapsed", "cookie", "etag", "last_modified"),
    *("reply_bytes", "range_start", "range_end", "total_bytes", "upstream_bytes"),
    *("content_length", "content_encoding", "accept_encoding", "node", *HEADERS_USED),
)


class Replies(NamedTuple):
    """A chunk's requests. A field typed `Any` may be one value for them all."""

    chunk: Chunk
    copy: np.ndarray
    location: Any
    start_s: np.ndarray
    kind: np.ndarray
    marks: np.ndarray
    drops: np.ndarray
    """Whether the request removes the cached copy."""
    lifetime_s: np.ndarray
    stale_s: Any
    latency_s: Any
    version: np.ndarray
    fetches_whole: np.ndarray
    """Whether the origin is asked for the whole object, whatever the viewer asked for."""
    bodies: Bodies
    doubts: dict[str, Any]
    """For each assumption that a note may name, which requests it touches."""


class ReplyReader:
    """Without an HTTP preset, every request is a GET answered in full."""

    def __init__(self, trace: Trace, rules: Rules, is_parent: bool = False) -> None:
        info = trace.info
        self._trace, self._rules, self._server = trace, rules, server_of(rules)
        self._columns = columns = Columns(trace, _USED if rules.follows_http else ())
        self._bodies, also = BodyReader(columns, rules), columns.read
        self._has_dates = bool({"age", "expires", "x_accel_expires"} & {*also})
        if not self._has_dates and "node" in also:
            also.remove("node")
        self.routes, self._site = routes_of(trace, rules), site_of(rules)
        self.copies = info.objects if self.routes.objects is None else len(self.routes.objects)
        settings = self.routes.settings(self._site)
        self.locations = Locations(settings, rules, "cache_control" in self._columns.logged)
        in_chain = is_parent or bool(rules.parent_config)
        self._freshness = FreshnessReader(columns, rules, self.locations, in_chain)
        self._marks_ages = rules.has_parent or bool(rules.neighbours)

        self._methods = columns.table("method", method_of)
        self._logged = columns.table("cache_status", meaning).astype(np.int8)
        self._caches_posts = self.locations.caches("POST")
        self._purges = [self.locations.purge == word for word in ("always", "method")]
        self._phase_s = round((info.start_s or 0.0) % 1, 6)
        is_timed = rules.logged_latency and "upstream_time" in also
        self._latencies_s = self._mean_latencies() if is_timed else None

    def __iter__(self) -> Iterator[Replies]:
        for chunk, rows in self._chunks(self._columns.read):
            yield self._read(chunk, rows)

    def _chunks(self, also: list[str]) -> Iterator[tuple[Chunk, slice]]:
        start = 0
        for chunk in self._trace.chunks(also=also) if also else self._trace.chunks():
            # Dates are read by comparing lines, which takes all that there are at hand.
            step = len(chunk.object) if self._has_dates else BLOCK_ROWS
            for at in range(0, len(chunk.object), step):
                block = chunk.cut(at, at + step)
                yield block, slice(start, start := start + len(block.object))

    def _copies_of(self, chunk: Chunk, rows: slice) -> Any:
        return self.routes.column("copy", rows, chunk.object)

    def _mean_latencies(self) -> np.ndarray:
        """For each copy, the mean of the origin's logged times for it, or else for all copies."""
        sums_s, counts = np.zeros((2, self.copies))
        for chunk, rows in self._chunks(["upstream_time"]):
            assert chunk.upstream_time is not None
            copies = self._copies_of(chunk, rows)[is_timed := chunk.upstream_time >= 0]
            np.add.at(sums_s, copies, chunk.upstream_time[is_timed])
            np.add.at(counts, copies, 1)
        return np.where(
            counts > 0, sums_s / np.maximum(counts, 1), sums_s.sum() / max(counts.sum(), 1)
        )

    def _read(self, chunk: Chunk, rows: slice) -> Replies:
        rules, server, locations = self._rules, self._server, self.locations
        copies, routes = self._copies_of(chunk, rows), self.routes
        at = routes.column("location", rows, 0)
        marks = np.full(len(copies), routes.column("marks", rows, 0), np.int8)
        method, status = (
            self._methods.take(column(chunk, "method", 0)),
            column(chunk, "status", 0),
        )
        start_s = column(chunk, "time", 0.0) - (0.0 if chunk.elapsed is None else chunk.elapsed)
        latency_s = self._latency(chunk, copies)
        # On a miss, a conditional or range request makes the cache fetch an ordinary 200.
        is_found = (status == 0) | (status == 200) | (status == 206) | (status == 304)
        fetched = np.where(is_found, 200, np.minimum(status, STATUSES - 1))
        is_piece = locations.forwards_range[at] & (status == 206)
        answer = np.where(is_piece | (is_found & (locations.slice_bytes[at] < WHOLE)), 206, fetched)
        is_local, is_passed, is_marked = self._not_looked_up(chunk, at, marks)
        is_cached_method = (method <= Method.HEAD) | (
            (method == Method.POST) & self._caches_posts[at]
        )
        stored, fetched_s = copies, start_s
        if self._has_dates:
            is_apart = is_passed | ~is_cached_method | (marks == BYPASS | NO_STORE)
            nodes = 0 if chunk.node is None else chunk.node.astype(np.int64) << 32
            stored = np.where(is_apart, ~copies, copies) + nodes
            fetched_s = start_s + latency_s * rules.time_scale
        fresh = self._freshness.read(chunk, at, stored, answer, fetched_s)

        lifetime_s, has_ttl = fresh.lifetime_s, ~np.isnan(fresh.lifetime_s)
        may_store = (
            fresh.is_storable & has_ttl & ((lifetime_s > 0) | self._keeps_dead(at, fresh.stale_s))
        )
        succeeded = (fetched >= 200) & (fetched < 400)
        always, by_method = (each[at] for each in self._purges)
        purges = succeeded & (always | ((method == Method.PURGE) & by_method))
        asks_cache = is_cached_method & ~(is_local | is_passed | purges)
        is_lookup = asks_cache & may_store & (marks != BYPASS | NO_STORE)
        writes = (
            ((method == Method.POST) | (method == Method.UNSAFE)) & succeeded & server.follows_rfc
        )
        writes &= ~is_local
        kind = np.full(len(copies), PASS, np.int8)
        kind[writes], kind[purges | is_local], kind[is_lookup] = WRITE, PURGE, LOOKUP
        if server.whole_seconds:
            clock_s = (start_s + self._phase_s) / rules.time_scale
            lifetime_s += np.floor(clock_s + latency_s + 1e-7) + 1 - clock_s
        elif server.counts_from_reply:
            lifetime_s += latency_s

        bodies = self._bodies.read(
            chunk, method, status, is_piece, asks_cache, is_lookup | is_found
        )
        is_far = bodies.is_range & (bodies.range_start >= locations.max_range_offset[at])
        fetches_whole = is_lookup | (asks_cache & server.fetches_whole)
        fetches_whole &= ~is_far & ((method != Method.HEAD) | locations.converts_head[at])
        marks |= np.int8(NO_STORE) * is_far + np.int8(PARTIAL) * (bodies.is_range | (status == 304))
        marks |= np.int8(LEAVES_MARKER) * (asks_cache & ~may_store & server.marks_uncacheable)
        if self._marks_ages:
            marks |= np.int8(COUNTS_AGE) * fresh.counts_age + np.int8(DATED) * fresh.is_dated
        version = self._bodies.versions(chunk, fetched, bodies)
        is_undated = is_lookup & (version < 0) & (fetched == 200) & locations.revalidates[at]
        return Replies(
            chunk=chunk,
            copy=copies,
            location=at,
            start_s=start_s,
            kind=kind,
            marks=marks,
            drops=(purges | writes) & ~is_lookup,
            lifetime_s=lifetime_s,
            stale_s=fresh.stale_s,
            latency_s=latency_s,
            version=version,
            fetches_whole=fetches_whole,
            bodies=bodies,
            doubts={
                "without_ttl": asks_cache & fresh.is_storable & ~has_ttl & (fetched == 200),
                "placeless_ranges": is_lookup & (bodies.range_start < 0),
                "unexplained_passes": is_marked & may_store & is_cached_method,
                "undated": is_undated & ("last_modified" not in self._columns.logged),
                "rewritten_headers": asks_cache & fresh.is_unseen,
            },
        )

    def _latency(self, chunk: Chunk, copies: np.ndarray) -> Any:
        if self._latencies_s is None or chunk.upstream_time is None:
            return self._rules.fetch_latency
        latency_s = np.where(
            chunk.upstream_time < 0, self._latencies_s[copies], chunk.upstream_time
        )
        return latency_s.round(6)

    def _not_looked_up(self, chunk: Chunk, at: Any, marks: np.ndarray) -> tuple[Any, Any, Any]:
        """Which requests the server answers itself, which it passes, and which of those it passes
        only because the log says so. This may add `BYPASS` to `marks`.

        nginx's own configuration leaves nothing for the cache status to tell.
        """
        locations, server = self.locations, self._server
        is_local, is_passed = locations.is_local[at], locations.passes[at]
        has_credentials: Any = False
        for header in ("cookie", "authorization") if server.passes_credentials else ():
            if (values := getattr(chunk, header)) is not None:
                is_passed = is_passed | ((values > 0) & ~locations.ignores(header)[at])
                has_credentials = has_credentials | (values > 0)
        if self._site.server or chunk.cache_status is None:
            return is_local, is_passed, False
        logged = self._logged.take(chunk.cache_status)
        is_local = is_local | (logged == Logged.LOCAL)
        is_marked = (logged == Logged.UNCACHEABLE) | (logged == Logged.BYPASS)
        if server.logs_every_lookup and self._logged.any():
            is_marked |= (is_unasked := chunk.cache_status == 0)
            if chunk.upstream_time is not None:
                is_local = is_local | (is_unasked & (chunk.upstream_time < 0))
        if self._rules.config:
            is_explained = has_credentials | (marks != 0) | locations.sets_pass[at]
            is_marked &= np.logical_not(is_explained)
        if server.stores_bypassed:
            marks |= BYPASS * (is_marked & (logged == Logged.BYPASS))
            is_marked &= logged != Logged.BYPASS
        is_unexplained = is_marked & ~(is_passed | is_local) & bool(self._rules.config)
        return is_local, is_passed | is_marked, is_unexplained

    def _keeps_dead(self, at: Any, stale_s: Any) -> Any:
        """Whether a reply with a TTL of 0 is still offered to the cache."""
        if not self._rules.follows_http:
            return True
        return self._server.follows_rfc and (stale_s > 0) | self.locations.revalidates[at]
