"""A trace's traffic under some rules: its requests in the order they began, cut into slices."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from harness.core.memo import memo_of
from harness.core.rules import Rules
from harness.core.sorting import SPAN_ROWS, in_time_order
from harness.core.spool import Columns, Spool
from harness.core.threads import read_ahead
from harness.core.trace import LONG_REQUESTS, Catalogue, Trace
from harness.engine.http.assumptions import assumptions
from harness.engine.http.lines import COPIED, ITS_SIZE, LogLines
from harness.engine.http.locations import WHOLE
from harness.engine.http.replies import ReplyReader
from harness.engine.http.site_notes import site_notes
from harness.engine.http.sizes import SizeSurvey, survey
from harness.engine.http.slices import Batch, Cuts, sliced, sliced_units
from harness.engine.traffic import EXCHANGE, LOOKUP, Traffic, Units
from harness.sites.loading import site_of


def catalogue_under(trace: Trace, rules: Rules) -> Catalogue:
    """The catalogue without the sizes that the rules drop or replace."""
    catalogue = trace.catalogue()
    return catalogue._replace(size=None) if rules.unit_sizes or rules.object_size else catalogue


def traffic_of(trace: Trace, rules: Rules) -> Traffic:
    """The traffic under `rules`. The latest is cached on the trace, since every policy needs it."""
    if isinstance(trace, Traffic):
        return trace
    made_for, traffic = memo_of(trace).get(Traffic, (None, None))
    if made_for != (rules, trace.info):
        traffic = LogTraffic(trace, rules)
        memo_of(trace)[Traffic] = (rules, trace.info), traffic
    return traffic


class LogTraffic(Traffic):
    """The log is read once. What its lines mean is kept in a spool, from which each replay makes
    its exchanges."""

    def __init__(self, trace: Trace, rules: Rules, is_parent: bool = False) -> None:
        self.rules, catalogue = rules, catalogue_under(trace, rules)
        self.reader = reader = ReplyReader(trace, rules, is_parent)
        self.site, self.routes = site_of(rules), reader.routes
        lines = LogLines(trace, rules)
        is_long = trace.info.requests >= LONG_REQUESTS
        blocks = lines.keeping(read_ahead(iter(reader)) if is_long else reader)
        if rules.follows_http:
            found = survey(trace, reader, blocks, catalogue.size)
        else:
            found = SizeSurvey(catalogue.size, np.broadcast_to(WHOLE, reader.copies))
            deque(blocks, maxlen=0)
        self._survey, self._logged, self._served = found, lines.spool, lines.spool
        self._zero_s = self._served_zero_s = min(found.earliest_s, lines.first_write_s)
        self.source, objects = trace, self.routes.objects
        self._is_sliced = bool(found.slice_bytes.min() < WHOLE)
        if self._is_sliced:
            units = sliced_units(trace, found, map(self.exchanges_of, self.as_logged()))
        else:
            own = (each if each is None or objects is None else each[objects] for each in catalogue)
            units = Units(Catalogue(*own)._replace(size=found.sizes), np.arange(reader.copies + 1))
        if found.longest_elapsed_s:
            self._served, self._served_zero_s = Spool(), 0.0
            for span in in_time_order(self._runs(is_parent or bool(rules.parent_config)), Spool()):
                self._served.add(span)
        self.cuts = Cuts(units.first_key, found.slice_bytes, self.routes.siblings)
        self._is_cut = self._is_sliced or (found.has_purges and objects is not None)
        expires = rules.inactive is not None or any(z.inactive for z in self.site.zone.values())
        super().__init__(trace, units._replace(objects=objects), reader.locations.table, expires)
        self.notes = assumptions(self, rules, found.doubts) + site_notes(self.routes, trace, rules)

    def _runs(self, keeps_logged: bool) -> Iterator[Columns]:
        """A server logs a request when it ends, so the lines must be sorted by their start."""
        for start in range(0, len(self._logged), SPAN_ROWS):
            run = self._logged.read(start, start + SPAN_ROWS)
            # To the microsecond, so that the rounding of a subtraction breaks no tie.
            yield run | {"time": (run["time"] - self._zero_s).round(6)}
        if not keeps_logged:
            self._logged.close()

    def _rows(self) -> Iterator[np.ndarray]:
        for lines in self._served.blocks():
            rows, first_bytes = self._exchanges(lines, self._served_zero_s)
            yield from sliced(rows, first_bytes, self.cuts) if self._is_cut else [rows]

    def _outlines(self) -> Iterator[Any]:
        if self._is_cut:
            yield from self._rows()
            return
        for lines in self._served.blocks(("time", "kind", "key", "lifetime_s")):
            times = lines["time"] - self._served_zero_s
            yield lines | {"time": times, "first": np.ones(len(times), np.bool_)}

    def as_logged(self) -> Iterator[Columns]:
        """The lines in the log's order. They are kept only in a chain of two configurations."""
        return self._logged.blocks()

    def logged_at(self, positions: np.ndarray) -> Columns:
        """Likewise, those at some positions of a log that has no writes."""
        return self._logged.take(positions)

    def exchanges_of(self, logged: Columns) -> Batch:
        """One exchange for each of these lines, before they are cut into slices."""
        return self._exchanges(logged, self._zero_s)

    def _exchanges(self, lines: Columns, zero_s: float) -> Batch:
        rows, sizes = np.zeros(len(lines["time"]), EXCHANGE), self._survey.sizes
        for name in COPIED:
            if any((values := lines[name]).strides) or values[0]:
                rows[name] = values
        rows["time"], rows["first"], rows["last"] = lines["time"] - zero_s, True, True
        if sizes is None:
            size = (self.rules.object_size or 1) * (lines["source"] >= 0)
            rows["reply_bytes"] = rows["origin_bytes"] = size
            rows["version"][lines["version"] % 4 == 0] = 0
            return rows, lines["first_byte"]
        sizes, stated = sizes[lines["copy"]], lines["stated_bytes"]
        sent = np.where(lines["sent_bytes"] == ITS_SIZE, sizes, lines["sent_bytes"])
        if self._is_sliced:  # A stated length may be one slice's.
            is_whole = self._survey.slice_bytes[lines["copy"]] == WHOLE
            stated = stated * (is_whole | (lines["kind"] != LOOKUP))
        rows["reply_bytes"] = sent
        rows["origin_bytes"] = np.where(
            stated > 0, stated, np.where(lines["takes_size"], sizes, sent)
        )
        return rows, lines["first_byte"]
