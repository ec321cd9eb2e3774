"""`--by`: an observer that finds which groups of requests miss and cost the most."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from harness.core.errors import InputError, unknown
from harness.core.trace import TraceInfo
from harness.engine import journal as log
from harness.engine.http.log_traffic import LogTraffic
from harness.engine.journal import Entries
from harness.engine.traffic import Traffic
from harness.simulation.logged_columns import LoggedColumns

if TYPE_CHECKING:
    import polars as pl

MOST_GROUPS = 30
_NONE, _OTHERS = "(none)", "(others)"
_SIZE_STEPS = ("1kB", "10kB", "100kB", "1MB", "10MB", "100MB", "1GB")
_COLUMNS = {"host": "host", "type": "content_type", "status": "status"}
"""The column of the log that each grouping reads, if it reads one."""
_STATUSES = 10_000
"""A larger number is no HTTP status, and is grouped with the requests that have none."""
_SUMS = (
    "requests",
    "hits",
    "misses",
    "bytes_requested",
    "bytes_hit",
    "origin_requests",
    "origin_bytes",
)


def check_groupings(names: Iterable[str], info: TraceInfo | None = None) -> None:
    for name in names:
        if name not in GROUPINGS:
            raise unknown("--by grouping", name, GROUPINGS)
        if info and name in ("host", "status", "size") and name not in info.columns:
            raise InputError(f"--by {name} needs a {name} column, and this trace has none.")


class _Batch(NamedTuple):
    requests: np.ndarray
    owners: np.ndarray
    """The object that each request is for, or -1."""
    logged: dict[str, np.ndarray]


class _Grouping(NamedTuple):
    """Requests are summed under codes. Several codes may share a label, and so make one group."""

    codes: int
    code_of: Callable[[_Batch], np.ndarray]
    labels: Callable[[np.ndarray], Sequence[str | None]]
    """The labels of some codes. It is called after the last request."""


class Breakdown:
    def __init__(self, traffic: Traffic, by: Iterable[str], warmup_requests: int) -> None:
        self._units, self._warmup_requests = traffic.units, warmup_requests
        self._groupings = {name: GROUPINGS[name](traffic) for name in by}
        read = [_COLUMNS[name] for name in self._groupings if name in _COLUMNS]
        self._logged = LoggedColumns(traffic.source, read)
        self._sums = {
            name: np.zeros((len(_SUMS), grouping.codes), np.int64)
            for name, grouping in self._groupings.items()
        }

    def observe(self, entries: Entries) -> None:
        requests, outcome = entries.requests, entries.requests["outcome"]
        owners = self._units.owners(requests["key"])
        batch = _Batch(requests, owners, self._logged.take(requests["source"]))
        columns = (
            np.ones(len(requests), np.int64),
            outcome <= log.SERVED_STALE,
            np.isin(outcome, (log.REVALIDATED, log.FETCHED, log.PASSED)),
            requests["reply_bytes"],
            requests["bytes_hit"],
            requests["origin_requests"],
            requests["origin_bytes"],
        )
        scored = slice(max(self._warmup_requests - entries.start, 0), None)
        for name, grouping in self._groupings.items():
            codes = grouping.code_of(batch)[scored]
            for sums, column in zip(self._sums[name], columns, strict=True):
                np.add.at(sums, codes, column[scored].astype(np.int64))

    def groups(self) -> list[dict[str, Any]]:
        """For each grouping, its groups with the most origin bytes first, and then all the rest."""
        return [{"by": name} | row for name in self._groupings for row in self._groups_by(name)]

    def _groups_by(self, name: str) -> list[dict[str, Any]]:
        import polars as pl

        used = np.flatnonzero(self._sums[name][0])
        labels = pl.Series(self._groupings[name].labels(used), dtype=pl.String).fill_null(_NONE)
        sums = dict(zip(_SUMS, self._sums[name][:, used], strict=True))
        table = pl.DataFrame({"group": labels} | sums).group_by("group").sum()
        table = table.sort("origin_bytes", "misses", "group", descending=[True, True, False])
        rows = table.head(MOST_GROUPS).to_dicts()
        if len(table) > MOST_GROUPS:
            rows.append({"group": _OTHERS} | table[MOST_GROUPS:].select(_SUMS).sum().to_dicts()[0])
        for row in rows:
            row["hit_rate"] = row["hits"] / row["requests"]
            row["byte_hit_rate"] = row["bytes_hit"] / max(row["bytes_requested"], 1)
        return rows


def _with_labels(labels: Sequence[str | None], code_of: Callable[[_Batch], Any]) -> _Grouping:
    return _Grouping(len(labels), code_of, lambda codes: [labels[code] for code in codes.tolist()])


def _by_host(traffic: Traffic) -> _Grouping:
    hosts = [None, *traffic.source.vocabulary("host")[1:]]
    return _with_labels(hosts, lambda batch: batch.logged["host"])


def _by_status(_: Traffic) -> _Grouping:
    return _Grouping(
        _STATUSES,
        lambda batch: np.where(batch.logged["status"] < _STATUSES, batch.logged["status"], 0),
        lambda codes: [str(code) if code else None for code in codes.tolist()],
    )


def _by_size(traffic: Traffic) -> _Grouping:
    units = traffic.units
    if units.catalogue.size is None:
        raise InputError("--by size needs the trace's sizes; leave out --unit-sizes.")
    sizes = np.add.reduceat(units.catalogue.size, units.first_key[:-1])
    edges = 10 ** np.arange(3, 3 + len(_SIZE_STEPS))

    def step_of(batch: _Batch) -> np.ndarray:
        # An object that is never cached has no size of its own, so each reply's size counts.
        is_passed = batch.requests["outcome"] == log.PASSED
        own = np.where(
            is_passed, batch.requests["reply_bytes"], sizes[units.copies(batch.requests["key"])]
        )
        return np.searchsorted(edges, own, side="right")

    between = map(" to ".join, pairwise(_SIZE_STEPS))
    labels = [f"under {_SIZE_STEPS[0]}", *between, f"{_SIZE_STEPS[-1]} or more"]
    return _with_labels(labels, step_of)


def _by_location(traffic: Traffic) -> _Grouping:
    if not (isinstance(traffic, LogTraffic) and traffic.site.has_locations):
        raise InputError("--by location needs a configuration with locations; add --config.")
    names, routed = traffic.routes.names(traffic.site), traffic.routes.requests
    assert routed is not None
    return _with_labels(
        names, lambda batch: routed.take(batch.requests["source"], ["location"])["location"]
    )


def _by_prefix(traffic: Traffic) -> _Grouping:
    names = _names(traffic)
    folders = names.str.extract(r"^(?:\w+://)?[^/?]*(/(?:[^/?]*/)?)")
    return _by_object(folders.fill_null(names.str.extract(r"^([^:]+:)")))


def _by_type(traffic: Traffic) -> _Grouping:
    """By the logged Content-Type, or by the file extension if the log has none."""
    if "content_type" not in traffic.source.info.columns:
        extensions = _names(traffic).str.extract(r"^[^?]*/[^?/]*(\.\w{1,5})(?:\?|$)")
        return _by_object(extensions.str.to_lowercase())
    stated = [re.match(r"\s*([^;\s]+)", text) for text in traffic.source.vocabulary("content_type")]
    types = [match and match[1].lower() for match in stated]
    is_stated = np.array([match is not None for match in stated])
    # A 304 names no type, so it takes the first type that its object is ever sent with. That may
    # come later, so such requests are summed under a code of their object's until the end.
    first_type = np.zeros(traffic.source.info.objects + 1, np.int64)

    def code_of(batch: _Batch) -> np.ndarray:
        codes, objects = batch.logged["content_type"].astype(np.int64), batch.owners + 1
        is_new = is_stated[codes] & (first_type[objects] == 0)
        new, firsts = np.unique(objects[is_new], return_index=True)
        first_type[new] = codes[is_new][firsts]
        return np.where(is_stated[codes], codes, len(types) + objects)

    def labels(codes: np.ndarray) -> list[str | None]:
        resolved = np.concatenate([np.arange(len(types)), first_type])[codes]
        return [types[code] for code in resolved.tolist()]

    return _Grouping(len(types) + len(first_type), code_of, labels)


def _names(traffic: Traffic) -> "pl.Series":
    import polars as pl

    return pl.Series(traffic.source.object_names(), dtype=pl.String)


def _by_object(labels: "pl.Series") -> _Grouping:
    """`labels` has one for each object. A request for no object gets none."""
    codes = np.append(labels.rank("dense").fill_null(0).to_numpy(), 0)
    distinct = [None, *labels.drop_nulls().unique().sort()]
    return _with_labels(distinct, lambda batch: codes[batch.owners])


GROUPINGS = {
    "host": _by_host,
    "type": _by_type,
    "size": _by_size,
    "status": _by_status,
    "prefix": _by_prefix,
    "location": _by_location,
}
