"""Sends every request of a log through a site's router, and remembers the answers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from harness.core.errors import InputError
from harness.core.memo import memo_of
from harness.core.rules import Rules
from harness.core.spool import Spool
from harness.core.trace import EXTRAS, Chunk, Trace
from harness.engine.http.cache_status import Logged, meaning
from harness.engine.http.routes import Routes
from harness.engine.http.servers import server_of
from harness.engine.traffic import BYPASS, NO_STORE
from harness.sites.loading import site_of
from harness.sites.log_fields import variable_in
from harness.sites.model import Site
from harness.sites.router import Place, Route, Router, changed_blocks
from harness.sites.variables import hidden

MAX_LOCATIONS = 2**15 - 1
_ROW = ["location", "copy", "marks", "doubt", "sent"]
_URL = re.compile(r"(?:(\w+)://)?(?:[^/?@]*@)?([^/?]*?)(?::\d+)?([/?].*)?", re.DOTALL)
_COLUMNS = {
    "request_method": "method",
    "status": "status",
    "host": "host",
    **{f"http_{name}": name for name in ("cookie", "authorization", "accept_encoding")},
    **{
        f"upstream_http_{name}": name
        for name in (
            *("set_cookie", "vary", "cache_control", "expires", "x_accel_expires", "etag"),
            *("last_modified", "content_type", "content_encoding", "content_length"),
        )
    },
    "sent_http_content_type": "content_type",
}
"""The trace's column for each of nginx's variables that has one."""
_SECRETS = ("cookie", "authorization", "set_cookie")
_UPSTREAM_SIGNS = ("upstream_time", "upstream_bytes", "cache_status")


def routes_of(trace: Trace, rules: Rules) -> Routes:
    """The first site's routes stay on the trace, since an edit changes few of them or none."""
    site, shares_encodings = site_of(rules), server_of(rules).shares_encodings
    if not (rules.follows_http and (site.has_locations or "vary" in trace.info.columns)):
        return Routes()
    made_for, first = memo_of(trace).get(Routes, (None, None))
    options = shares_encodings, bool(rules.parent_config)
    changed = changed_blocks(first.site, site) if made_for == (options, trace.info) else None
    if changed is not None and not changed:
        return first.routes
    routing = _Routing(trace, site, Router(site, *options), first if changed else None, changed)
    if made_for != (options, trace.info):
        memo_of(trace)[Routes] = (options, trace.info), routing
    return routing.routes


def split_url(name: str) -> tuple[str, str, str]:
    """An object's scheme, host and target. All are empty if its name is no URL."""
    url = _URL.fullmatch(name)
    assert url
    return (url[1] or "", url[2], url[3]) if url[3] else ("", "", "")


class _Question:
    """A node of the tree of routes that are known: what follows from each value of one input."""

    __slots__ = ("answers", "input")

    def __init__(self, input: int) -> None:
        self.input = input
        self.answers: dict[int, Any] = {}


class _Routing:
    """A route is worked out once for each object and each set of the inputs that it depends on."""

    def __init__(
        self,
        trace: Trace,
        site: Site,
        router: Router,
        earlier: "_Routing | None",
        changed: set[int] | None,
    ) -> None:
        """The routes of an `earlier` site are kept, except those that end in a `changed` block."""
        self._trace, self.site, self._router = trace, site, router
        self._names, info = trace.object_names(), trace.info
        if site.has_locations and not any("/" in name for name in self._names[:1000]):
            raise InputError(
                f"{site.at} has rules for URLs, and the objects of {info.name} are no URLs. Give "
                "the server's access log, or name its URL column with --columns object=NAME."
            )
        self._also = info.readable([*_COLUMNS.values(), *_UPSTREAM_SIGNS, EXTRAS])
        self._empty = {name for name, column in _COLUMNS.items() if column in info.empty_columns}
        self._inputs: dict[str, tuple[Callable[[Chunk], np.ndarray], Callable[[int], str]]] = {}
        self._add_columns()
        self._add_evidence()
        self._numbers = {name: number for number, name in enumerate(self._inputs)}
        self._texts = [text for _, text in self._inputs.values()]
        self._used: set[int] = set(earlier._used if earlier else ())
        """The inputs that any route has depended on."""
        self._cases: Any = None
        """A frame with each set of their values that has come with an object, and its route."""
        self._known: dict[int, Any] = {}
        self._earlier: dict[int, Any] = earlier._known if earlier else {}
        self._places: dict[Place, int] = dict(earlier._places if earlier else {})
        self._keys: dict[tuple[str | None, str], int] = dict(earlier._keys if earlier else {})
        self._copies: dict[tuple[int, str], int] = dict(earlier._copies if earlier else {})
        self._objects: list[int] = list(earlier._objects if earlier else ())
        self._sent_urls: dict[str, int] = dict(earlier._sent_urls if earlier else {"": 0})
        self._doubts: dict[tuple[tuple[str, str], ...], int] = dict(
            earlier._doubts if earlier else {}
        )
        self._outdated = {
            at for place, at in self._places.items() if place.block in (changed or ())
        }
        self.routes = self._routes()

    def _add_columns(self) -> None:
        trace = self._trace
        for name, column in _COLUMNS.items():
            if column in _SECRETS and column in self._also:
                text: Callable[[int], str] = ["", hidden(name)].__getitem__
            elif column in ("status", "content_length") and column in self._also:
                text = _number
            elif column in self._also:
                text = trace.vocabulary(column).__getitem__
            else:
                continue
            self._inputs[name] = _column_reader(column), text
        for key in trace.info.extras:
            name, extra = variable_in(key), trace.extra(key)
            texts = ["" if text == "-" else text for text in extra.texts]
            if _COLUMNS.get(name) not in _SECRETS or set(texts) - {"", "0", "1"}:
                self._inputs[name] = extra.codes, texts.__getitem__

    def _add_evidence(self) -> None:
        """A cache status tells whether the cache was asked or bypassed, never whether it hit."""
        trace, signs = self._trace, [name for name in _UPSTREAM_SIGNS if name in self._also]
        meanings = np.array([meaning(word) for word in trace.vocabulary("cache_status")])
        if meanings.any():
            bypassed = meanings == Logged.BYPASS
            self._inputs["was_bypassed"] = lambda chunk: bypassed[chunk.cache_status], _flag
        if not (self.site.server and {"upstream_time", "upstream_bytes"} & {*signs}):
            return
        paths: dict[str, int] = {}
        path_of = np.array([paths.setdefault(n.partition("?")[0], len(paths)) for n in self._names])

        def cases(chunk: Chunk) -> np.ndarray:
            status = 0 if chunk.status is None else chunk.status
            return path_of[chunk.object] * 1000 + np.where(np.isin(status, (206, 304)), 200, status)

        def shows_origin(chunk: Chunk) -> np.ndarray:
            numbers = (chunk.upstream_time, chunk.upstream_bytes, chunk.content_length)
            found = [each >= 0 for each in numbers if each is not None]
            found += [] if chunk.cache_status is None else [meanings[chunk.cache_status] > 0]
            return np.logical_or.reduce(found)

        # A hit may show no sign of the origin, but a request for the same path does.
        chunks = trace.chunks(times=False, also=self._also)
        proxied = np.zeros(0, np.int64)
        for each in chunks:
            proxied = np.union1d(proxied, cases(each)[shows_origin(each)])
        self._inputs["was_proxied"] = lambda chunk: np.isin(cases(chunk), proxied), _flag

    def _routes(self) -> Routes:
        requests, counts, doubted = Spool(), Counter[int](), Counter[int]()
        for chunk in self._trace.chunks(times=False, also=self._also):
            location, copy, marks, doubt, sent = self._rows(chunk)
            if len(self._places) > MAX_LOCATIONS:
                raise InputError(
                    f"The log reaches over {MAX_LOCATIONS:,} locations. Split it by host."
                )
            requests.add({"location": location, "copy": copy, "marks": marks, "sent": sent})
            counts.update(dict(enumerate(np.bincount(location).tolist())))
            doubted.update(dict(enumerate(np.bincount(doubt).tolist())))
        self._cases = None
        # The variants of one key get neighbouring numbers, so that a purge can drop them all.
        keys = np.array([key for key, _ in self._copies])
        order = np.argsort(keys, kind="stable")
        numbers, keys = np.argsort(order).astype(np.int32), keys[order]
        doubts: Counter[tuple[str, str]] = Counter()
        for each, number in self._doubts.items():
            doubts.update(dict.fromkeys(each, doubted[number]))
        return Routes(
            places=list(self._places),
            requests=requests,
            numbers=numbers,
            counts=[counts[number] for number in range(len(self._places))],
            objects=np.array(self._objects)[order],
            siblings=np.stack([keys.searchsorted(keys, side) for side in ("left", "right")]),
            doubts=+doubts,
            sent_urls=list(self._sent_urls) if len(self._sent_urls) > 1 else [],
        )

    def _rows(self, chunk: Chunk) -> list[np.ndarray]:
        """The fields of `_row`, each as an array. Of the requests that are alike in their object
        and in the inputs used so far, only the first is routed."""
        import polars as pl

        columns, used = [read(chunk) for read, _ in self._inputs.values()], sorted(self._used)
        asked = pl.DataFrame({"object": chunk.object} | {str(n): columns[n] for n in used})
        keys, new = asked.columns, asked.with_row_index()
        if self._cases is not None:
            new = new.join(self._cases, keys, "anti", maintain_order="left")
        new = new.unique(keys, keep="first", maintain_order=True)
        firsts = new["index"].to_numpy()
        rows = self._routed(chunk.object[firsts].tolist(), [each[firsts] for each in columns])
        if len(self._used) > len(used):
            self._cases = None
            return self._rows(chunk)
        found = pl.DataFrame(np.array(rows, np.int32).reshape(-1, len(_ROW)), _ROW, orient="row")
        found = new.drop("index").hstack(found)
        self._cases = found if self._cases is None else self._cases.vstack(found)
        routed = asked.join(self._cases, keys, "left", maintain_order="left")
        return [routed[name].to_numpy() for name in _ROW]

    def _routed(self, objects: list[int], columns: Sequence[np.ndarray]) -> list[tuple[int, ...]]:
        """Stops after a request whose route depends on an input that none had before."""
        used = {number: columns[number].tolist() for number in self._used}

        def remembered(known: dict[int, Any], obj: int, at: int) -> Any:
            node = known.get(obj)
            while type(node) is _Question:
                node = node.answers.get(used[node.input][at])
            return node

        rows = []
        for at, obj in enumerate(objects):
            row = remembered(self._earlier, obj, at) if self._earlier else None
            if row is None or row[0] in self._outdated:
                row = remembered(self._known, obj, at)
            rows.append(row or self._learn(obj, [column.item(at) for column in columns]))
            if len(self._used) > len(used):
                break
        return rows

    def _learn(self, obj: int, codes: list[int]) -> tuple[int, ...]:
        scheme, host, target = split_url(self._names[obj])
        target = target or f"/{self._names[obj]}"
        asked: dict[int, None] = {}

        def logged(name: str) -> str | None:
            if name == "request_uri":
                return target
            if (name == "host" and host) or (name == "scheme" and scheme):
                return (host if name == "host" else scheme).lower().removesuffix(".")
            if (number := self._numbers.get(name)) is None:
                return "GET" if name == "request_method" else "" if name in self._empty else None
            asked[number] = None
            return self._texts[number](codes[number]) or (None if name == "status" else "")

        route = self._router.route(logged)
        if not self.site.has_locations:
            route = route._replace(key=str(obj), sent_url=None)
        row = self._row(obj, route)
        answers, code = self._known, obj
        self._used.update(asked)
        for number in asked:
            answers, code = answers.setdefault(code, _Question(number)).answers, codes[number]
        answers[code] = row
        return row

    def _row(self, obj: int, route: Route) -> tuple[int, ...]:
        def number(table: dict[Any, int], value: Any) -> int:
            return table.setdefault(value, len(table))

        key = (route.place.zone, route.key) if route.key is not None else ("\0", str(obj))
        copy = number(self._copies, (number(self._keys, key), route.variant))
        if copy == len(self._objects):
            self._objects.append(obj)
        marks = BYPASS * route.bypasses + NO_STORE * (not route.stores)
        doubt, sent = (
            number(self._doubts, route.doubts),
            number(self._sent_urls, route.sent_url or ""),
        )
        return number(self._places, route.place), copy, marks, doubt, sent


def _column_reader(name: str) -> Callable[[Chunk], np.ndarray]:
    return lambda chunk: getattr(chunk, name)


def _number(code: int) -> str:
    return str(code) if code > 0 else ""


def _flag(code: int) -> str:
    return "1" if code else ""
