"""What a policy reads of a trace's side information: extras, attributes and the objects' names.

Nothing is read from the trace until a policy asks, so the loops know nothing of it. The latest
request is found by its position in the log, counted from 1.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated

import numpy as np

from harness.core.errors import unknown
from harness.core.memo import remembered
from harness.core.side import Value, Vocabulary, coded
from harness.core.spool import Spool
from harness.core.trace import EXTRAS, Trace
from harness.engine.codes import Violation
from harness.engine.traffic import Traffic
from harness.jit import Floats, Int32s, Struct, compiled, python, record
from harness.jit.text import Texts, append, text_hash

EXTRA, ATTRIBUTE = 0, 1
_HELD_REQUESTS = 2**14
_KINDS = ("extra column", "attribute")
_CURES = ("name it with --extra", "give its table with --attributes")


class SideColumns:
    """The side information by the ids and the requests that a policy knows, for Python."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._source = trace.source if isinstance(trace, Traffic) else trace
        self.names = (trace.info.extras, trace.info.attributes)
        self._extras: dict[str, tuple[int, Vocabulary]] = {}
        self._attributes: dict[str, tuple[np.ndarray, Vocabulary]] = {}
        # The codes of the requests after number `start`, up to number `stop`. The first row stands
        # for the time before any request.
        self.codes = np.zeros((1, len(trace.info.extras)), np.int32)
        self.start, self.stop = -1, 0

    def extra(self, name: str, requests: int) -> Value:
        index, vocabulary = self._extras.get(name) or self.extra_column(name)
        if not self.start < requests <= self.stop:
            self.advance(requests)
        return vocabulary.values[self.codes.item(requests - self.start - 1, index)]

    def extra_text(self, name: str, requests: int) -> str:
        index, vocabulary = self.extra_column(name)
        self.advance(requests)
        return vocabulary.texts[self.codes.item(requests - self.start - 1, index)]

    def attribute(self, obj: int, name: str) -> Value:
        codes, vocabulary = self._attributes.get(name) or self.attribute_column(name)
        return vocabulary.values[codes.item(obj)]

    def attribute_text(self, obj: int, name: str) -> str:
        codes, vocabulary = self.attribute_column(name)
        return vocabulary.texts[codes.item(obj)]

    @cached_property
    def object_names(self) -> Sequence[str]:
        return self._by_id(self._source.object_names())

    def extra_column(self, name: str) -> tuple[int, Vocabulary]:
        if name not in self._extras:
            self._extras[name] = self.index(EXTRA, name), self._source.extra(name)
        return self._extras[name]

    def attribute_column(self, name: str) -> tuple[np.ndarray, Vocabulary]:
        if name not in self._attributes:
            self.index(ATTRIBUTE, name)
            # The whole source decides whether it holds numbers, so that all the edges agree.
            codes, texts = coded(self._source.attribute_texts(name))
            owners = self._owners()
            self._attributes[name] = codes if owners is None else codes[owners], Vocabulary(texts)
        return self._attributes[name]

    def index(self, kind: int, name: str) -> int:
        if name not in (names := self.names[kind]):
            has = f"The trace has {', '.join(names)}" if names else "The trace has none"
            cure = f"{has}; {_CURES[kind]}" if kind == EXTRA or not names else has
            raise Violation(str(unknown(_KINDS[kind], str(name), names, cure)))
        return names.index(name)

    def advance(self, requests: int) -> None:
        """Make `codes` hold the request of this number."""
        if isinstance(self._trace, Traffic) and not self.start < requests <= self.stop:
            # Traffic has its own order, so a request may lie anywhere in the log.
            spool = remembered(self._source, EXTRAS, lambda: _spooled_extras(self._source))
            self.start = max(requests - _HELD_REQUESTS // 4, 0)
            rows = spool.read(self.start, self.start + _HELD_REQUESTS)
            self.codes = np.column_stack(list(rows.values()))
            self.stop = self.start + len(self.codes)
        while requests > self.stop:
            self.codes = next(self._batches)
            self.start, self.stop = self.stop, self.stop + len(self.codes)

    @cached_property
    def _batches(self) -> Iterator[np.ndarray]:
        return _extras_of(self._trace)

    def _owners(self) -> np.ndarray | None:
        trace = self._trace
        return trace.units.owners(trace.keys) if isinstance(trace, Traffic) else None

    def _by_id(self, cells: Sequence[str]) -> Sequence[str]:
        owners = self._owners()
        return cells if owners is None else [cells[owner] for owner in owners.tolist()]


def _extras_of(trace: Trace) -> Iterator[np.ndarray]:
    chunks = trace.chunks(times=False, also=[EXTRAS])
    return (np.ascontiguousarray(chunk.extras) for chunk in chunks)


def _spooled_extras(trace: Trace) -> Spool:
    spool = Spool()
    for codes in _extras_of(trace):
        spool.add({str(index): column for index, column in enumerate(codes.T)})
    return spool


# A column that compiled code has asked for. Its codes count from `first` in `texts` and `numbers`.
# `at` is its column in `extras`, or where it starts in `attributes`.
_LOADED = record(**dict.fromkeys(("key", "at", "first", "is_numeric"), np.int64))


@compiled
class SideArrays(Struct):
    """The same for compiled code, which calls Python once for each column and each chunk."""

    loaded: Annotated[np.ndarray, _LOADED]
    extras: Annotated[np.ndarray, np.int32, 2]
    start: int
    stop: int
    attributes: Int32s
    numbers: Floats
    texts: Texts
    names: Texts

    def __init__(self, columns: SideColumns) -> None:
        self.columns, self.texts, self.names = columns, Texts(), Texts()
        self.stop = -1

    def column(self, kind: int, name: str) -> int:
        key = 2 * text_hash(name) + kind
        for row in range(len(self.loaded)):
            if self.loaded[row].key == key:
                return row
        return self.load(kind, name)

    def extra_cell(self, row: int, requests: int) -> int:
        if not self.start < requests <= self.stop:
            self.advance(requests)
        column = self.loaded[row]
        return column.first + self.extras[requests - self.start - 1, column.at]

    def attribute_cell(self, row: int, obj: int) -> int:
        return self.loaded[row].first + self.attributes[self.loaded[row].at + obj]

    def number(self, row: int, cell: int) -> float | None:
        if not self.loaded[row].is_numeric:
            raise Violation(
                "that column holds text, which compiled code reads with cache.extra_text or "
                "cache.attribute_text"
            )
        number = self.numbers[cell]
        return number if number == number else None

    def name(self, obj: int) -> str:
        if len(self.names.ends) == 1:
            self.load_names()
        return self.names.get(obj)

    @python
    def load(self, kind: int, name: str) -> int:
        if kind == EXTRA:
            at, vocabulary = self.columns.extra_column(name)
        else:
            codes, vocabulary = self.columns.attribute_column(name)
            at, self.attributes = len(self.attributes), np.concatenate([self.attributes, codes])
        first = append(self.texts, vocabulary.texts)
        self.numbers = np.concatenate([self.numbers, vocabulary.numbers])
        row = (2 * text_hash(name) + kind, at, first, vocabulary.is_numeric)
        self.loaded = np.array([*self.loaded.tolist(), row], _LOADED)
        return len(self.loaded) - 1

    @python
    def advance(self, requests: int) -> None:
        self.columns.advance(requests)
        self.extras, self.start, self.stop = (
            self.columns.codes,
            self.columns.start,
            self.columns.stop,
        )

    @python
    def load_names(self) -> None:
        append(self.names, self.columns.object_names)
