"""An edge's log as its parent would meet it, if every request were a miss."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.core.spool import Spool
from harness.core.trace import Catalogue, Chunk, Trace
from harness.engine.http.log_traffic import LogTraffic
from harness.engine.http.servers import server_of
from harness.sites.model import SentHeader, Settings

_THE_EDGES_OWN = {
    *("cache_status", "node", "age", "upstream_time", "upstream_bytes", "content_encoding"),
}
"""These columns tell what the edge did, or what the parent did in the past."""
_HEADERS: tuple[SentHeader, ...] = ("cookie", "authorization", "accept-encoding")
_AS_IT_CAME = -1


class Forwarded(Trace):
    """It has the log's requests, in the same order. Each has the URL and the headers that the edge
    would send, and the reply that the edge would get."""

    def __init__(self, edge: LogTraffic) -> None:
        self._log, self._routes = log, routes = edge.source, edge.routes
        self._replies, objects = Spool(), np.zeros(len(routes.sent_urls), np.int64)
        for lines in edge.as_logged():
            sizes, is_request = edge.exchanges_of(lines)[0]["origin_bytes"], lines["source"] >= 0
            is_whole = lines["fetches_whole"][is_request]
            self._replies.add({"size": sizes[is_request], "is_whole": is_whole})
        start = 0
        for chunk in log.chunks(times=False) if routes.sent_urls else ():
            rows = slice(start, start := start + len(chunk.object))
            objects[routes.column("sent", rows, None)] = chunk.object
        self._objects = objects if routes.sent_urls else slice(None)
        self._has_sizes = edge.units.catalogue.size is not None
        self._words: dict[str, list[str]] = {}
        self._codes = {
            header.replace("-", "_"): self._sent_codes(header, edge) for header in _HEADERS
        }
        columns = {*log.info.columns} - _THE_EDGES_OWN
        columns |= {"reply_bytes", "content_length"} if self._has_sizes else set()
        self.info = replace(
            log.info,
            objects=len(objects) or log.info.objects,
            columns=tuple(sorted(columns)),
            empty_columns=tuple({*log.info.empty_columns} - _THE_EDGES_OWN | {"age"}),
        )

    def _sent_codes(self, header: SentHeader, edge: LogTraffic) -> np.ndarray:
        """For each of the edge's locations, the code of the value that it puts in this header."""
        name, server = header.replace("-", "_"), server_of(edge.rules)
        words = self._words[name] = list(self._log.vocabulary(name))

        def code(settings: Settings) -> int:
            text = (settings.send_headers or {}).get(header)
            if text is None and header in (settings.ignore or ()) and server.passes_credentials:
                text = ""  # Such a server ignores a header by removing it.
            if text is None and header == "accept-encoding" and server.shares_encodings:
                text = None if settings.passes else "gzip"
            if text is None or "$" in text:
                return _AS_IT_CAME
            if header != "accept-encoding":  # Of a secret, a trace keeps only that there was one.
                return min(len(text), 1, len(words) - 1)
            words.extend([text] * (text not in words))
            return words.index(text)

        return np.array([code(each) for each in edge.reader.locations.settings], np.int32)

    def catalogue(self) -> Catalogue:
        columns = self._log.catalogue()
        return Catalogue._make(each if each is None else each[self._objects] for each in columns)

    def chunks(self, *, times: bool = True, also: Collection[str] = ()) -> Iterator[Chunk]:
        read, start = self._log.info.readable(also), 0
        for chunk in self._log.chunks(times=times, **({"also": read} if read else {})):
            rows = slice(start, start := start + len(chunk.object))
            yield chunk._replace(**self._changes(chunk, rows, also))

    def _changes(self, chunk: Chunk, rows: slice, also: Collection[str]) -> dict[str, Any]:
        routes, replies = self._routes, self._replies.read(rows.start, rows.stop)
        is_whole, at = replies["is_whole"], routes.column("location", rows, 0)
        changes = {"object": np.ascontiguousarray(routes.column("sent", rows, chunk.object))}
        for name, codes in self._codes.items():
            if (logged := getattr(chunk, name)) is not None:
                changes[name] = np.where(codes[at] == _AS_IT_CAME, logged, codes[at])
        if chunk.status is not None:
            is_made_here = is_whole & np.isin(chunk.status, (206, 304))
            changes["status"] = np.where(is_made_here, 200, chunk.status)
        if chunk.method is not None and "HEAD" in (methods := self._log.vocabulary("method")):
            is_converted = is_whole & (chunk.method == methods.index("HEAD"))
            changes["method"] = np.where(is_converted, 0, chunk.method)
        for name in ("range_start", "range_end", "total_bytes"):
            if (logged := getattr(chunk, name)) is not None:
                changes[name] = np.where(is_whole, -1, logged)
        if self._has_sizes and "reply_bytes" in also:
            changes["reply_bytes"] = replies["size"]
        if self._has_sizes and "content_length" in also:
            changes["content_length"] = np.where(is_whole, replies["size"], -1)
        return changes

    def vocabulary(self, name: str) -> Sequence[str]:
        if name not in self.info.columns:
            return [""]
        return self._words.get(name) or self._log.vocabulary(name)

    def extra_texts(self, name: str) -> Sequence[str]:
        return self._log.extra_texts(name)

    def attribute_texts(self, name: str) -> Sequence[str]:
        return np.array(self._log.attribute_texts(name), object)[self._objects].tolist()

    def object_names(self) -> Sequence[str]:
        if not self._routes.sent_urls:
            return self._log.object_names()
        return ["/", *self._routes.sent_urls[1:]]  # The first stands for what is never sent.
