"""Cuts the usual lines of a common log in compiled code, ten times as fast as a pattern does.

It takes only lines that the pattern would cut the same way, and leaves the others to it.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import polars as pl

from harness.jit.loops import loop, loop_part
from harness.jit.memory import copy_bytes, find_byte, has_same_bytes
from harness.traces.readers.input.text import Block

# A span is a start and an end in the block. Each line has these, then one for each piece asked for.
TIME, METHOD, URL, BEFORE_CLIENT, AFTER_CLIENT, PIECES = range(6)
_LINE, _STATUS, _SIZE = range(3)
_NEWLINE, _TAB, _SPACE, _QUOTE, _HASH, _DASH, _POINT, _SLASH, _ZERO, _NINE = b'\n\t "#-./09'
_COLON, _OPEN, _BACKSLASH, _CLOSE, _TICK = b":[\\]`"
_PROTOCOL = np.frombuffer(b" HTTP/", np.uint8)


@loop_part
def _digits(data: np.ndarray, start: int) -> tuple[int, int]:
    """The value of the digits at `start`, and the position after them."""
    value, end = 0, start
    while _ZERO <= data[end] <= _NINE and end - start < 18:
        value, end = 10 * value + data[end] - _ZERO, end + 1
    return value, end


@loop_part
def _cut_prefix(data: np.ndarray, start: int, end: int, spans: np.ndarray, row: int) -> int:
    """Cut a line up to its time. Returns the closing bracket's position, or `end` on failure."""
    opening = find_byte(data, _OPEN, start, end)
    closing = find_byte(data, _CLOSE, opening, end)
    while closing < end and not (closing - opening > 20 and data[opening + 3] == _SLASH):
        if find_byte(data, _COLON, opening, closing) < closing or (
            _ZERO <= data[opening + 1] <= _NINE and closing - opening > 8
        ):
            return end  # It may be a time of another form, rather than a tag.
        opening = find_byte(data, _OPEN, closing, end)
        closing = find_byte(data, _CLOSE, opening, end)
    if closing == end or data[opening + 15] != _COLON or data[closing + 1] != _SPACE:
        return end
    # The client is the third word from the time.
    client, after, spaces = opening, opening, 0
    while client > start and spaces + (data[client - 1] == _SPACE) < 4:
        client -= 1
        spaces += data[client] == _SPACE
        after = client if data[client] == _SPACE and spaces == 3 else after
        if data[client] == _TAB:
            return end
    is_client = spaces == 3 and data[client] != _DASH and data[client] != _SLASH
    spans[TIME, row, 0], spans[TIME, row, 1] = opening + 1, closing
    spans[BEFORE_CLIENT, row, 0], spans[BEFORE_CLIENT, row, 1] = (
        start,
        client if is_client else start,
    )
    spans[AFTER_CLIENT, row, 0], spans[AFTER_CLIENT, row, 1] = after, opening
    return closing


@loop_part
def _cut_request(data: np.ndarray, start: int, end: int, spans: np.ndarray, row: int) -> bool:
    """Cut `METHOD URL HTTP/1.1` between `start` and `end`. Returns whether it has that form."""
    gap, last = find_byte(data, _SPACE, start, end), end
    while last > gap and (_ZERO <= data[last - 1] <= _NINE or data[last - 1] == _POINT):
        last -= 1
    url_end = last - len(_PROTOCOL)
    if last == end or url_end <= gap + 1 or data[url_end - 1] == _SPACE:
        return False
    for at in range(len(_PROTOCOL)):
        if data[url_end + at] != _PROTOCOL[at]:
            return False
    spans[METHOD, row, 0], spans[METHOD, row, 1] = start, gap
    spans[URL, row, 0], spans[URL, row, 1] = gap + 1, url_end
    return True


@loop_part
def _cut_reply(
    data: np.ndarray, at: int, end: int, spans: np.ndarray, numbers: np.ndarray, row: int
) -> bool:
    """Cut a line after its time. The request is the first quoted text that a status follows."""
    while True:
        opening = find_byte(data, _QUOTE, at + 1, end)
        at = find_byte(data, _QUOTE, opening + 1, end)
        if at == end or data[opening - 1] != _SPACE or data[at + 1] != _SPACE:
            return False
        if data[at - 1] == _BACKSLASH:
            return False
        status, gap = _digits(data, at + 2)
        if (
            data[gap] == _DASH
            and gap == at + 2
            and (data[gap + 1] != _SPACE or data[gap + 2] != _QUOTE)
        ):
            return False
        if gap > at + 2 and (data[gap] == _SPACE or data[gap] == _TAB):
            break
    if gap != at + 5 or data[gap] != _SPACE:
        return False
    size, last = (0, gap + 2) if data[gap + 1] == _DASH else _digits(data, gap + 1)
    if last == gap + 1 or (data[last] != _SPACE and last != end):
        return False
    numbers[_STATUS, row], numbers[_SIZE, row] = status, size
    return _cut_request(data, opening + 1, at, spans, row)


@loop_part
def _piece(data: np.ndarray, start: int, end: int, place: int) -> tuple[int, int]:
    """The span of piece number `place`, when the line is split at its unescaped quotes."""
    at = start - 1
    for _ in range(place + 1):
        start = min(at + 1, end)
        at = find_byte(data, _QUOTE, start, end)
        while start < at < end and data[at - 1] == _BACKSLASH:
            at = find_byte(data, _QUOTE, at + 1, end)
    return start, at


@loop
def _scan(
    data: np.ndarray, places: np.ndarray, spans: np.ndarray, numbers: np.ndarray, others: np.ndarray
) -> int:
    """Fills a row of `spans` and `numbers` for each usual line, and returns how many there are.

    Any other line gets a row of `others`: its span, and which line it is.
    """
    start, row = 0, 0
    for line in range(numbers.shape[1]):
        end, first = find_byte(data, _NEWLINE, start, len(data)), data[start]
        is_plain = first > _SPACE and first != _HASH and first != _TICK and first != _QUOTE
        closing = _cut_prefix(data, start, end, spans, row) if is_plain else end
        if closing < end and _cut_reply(data, closing, end, spans, numbers, row):
            for at in range(len(places)):
                piece = _piece(data, start, end, places[at])
                spans[PIECES + at, row, 0], spans[PIECES + at, row, 1] = piece
            numbers[_LINE, row], row = line, row + 1
        else:
            others[line - row, 0], others[line - row, 1], others[line - row, 2] = start, end, line
        start = end + 1
    return row


@loop
def _distinct(
    data: np.ndarray, spans: np.ndarray, codes: np.ndarray, firsts: np.ndarray, table: np.ndarray
) -> int:
    """Numbers the texts in `codes`, puts each one's first row in `firsts`, and counts them.

    `table` is zeros, a power of two and over twice as many as the spans. It gets codes + 1.
    """
    count, code = 0, -1
    for row in range(len(spans)):
        start, length = spans[row, 0], spans[row, 1] - spans[row, 0]
        slot = -1
        # The text of the row before is tried first, and only then the table.
        while code < 0 or not (
            spans[firsts[code], 1] - spans[firsts[code], 0] == length
            and has_same_bytes(data, spans[firsts[code], 0], data, start, length)
        ):
            if slot < 0:
                slot = 0
                for at in range(start, start + length):
                    slot = ((slot ^ data[at]) * 16777619) & 0xFFFFFFFF
            slot = (slot + 1) & (len(table) - 1)
            if table[slot] == 0:
                firsts[count], table[slot], count = row, count + 1, count + 1
            code = table[slot] - 1
        codes[row] = code
    return count


@loop
def _copy(data: np.ndarray, spans: np.ndarray, lines: np.ndarray) -> None:
    """Copy each span into `lines` as a line of its own, after one empty line."""
    lines[0], end = _NEWLINE, 1
    for row in range(len(spans)):
        length = spans[row, 1] - spans[row, 0]
        copy_bytes(lines, end, data, spans[row, 0], length)
        lines[end + length], end = _NEWLINE, end + length + 1


class UsualLines:
    """The lines of a block that have the usual form. `places` picks further quoted pieces."""

    def __init__(self, block: Block, places: list[int]) -> None:
        self._block, self._data = block, np.frombuffer(block.data, np.uint8)
        spans = np.empty((PIECES + len(places), block.height, 2), np.int64)
        numbers = np.empty((3, block.height), np.int64)
        others = np.empty((block.height, 3), np.int64)
        self.height = _scan(self._data, np.array(places, np.int64), spans, numbers, others)
        self._others = others[: block.height - self.height]
        self._spans = spans[:, : self.height]
        line, status, size = map(pl.Series, numbers[:, : self.height])
        self.line, self.status, self.size = line + block.first_line, status, size
        """The size is 0 where it was logged as a dash."""

    def _texts(self, spans: np.ndarray) -> pl.Series:
        if len(spans) < 1000:
            texts = [self._block.data[start:end].decode() for start, end in spans.tolist()]
            return pl.Series(texts, dtype=pl.String)
        lines = np.empty(int((spans[:, 1] - spans[:, 0]).sum()) + len(spans) + 1, np.uint8)
        _copy(self._data, spans, lines)
        return pl.read_lines(lines.tobytes()).to_series()[1:]

    def texts(self, span: int) -> pl.Series:
        return self._texts(self._spans[span])

    def distinct(self, span: int) -> tuple[pl.Series, np.ndarray]:
        """The distinct texts, and which of them each line has."""
        spans = self._spans[span]
        codes, firsts = np.empty(self.height, np.uint32), np.empty(self.height, np.int64)
        table = np.zeros(2 << self.height.bit_length(), np.int32)
        count = _distinct(self._data, spans, codes, firsts, table)
        return self._texts(spans[firsts[:count]]), codes

    def per_value(self, span: int, change: Callable[[pl.Expr], pl.Expr] | None = None) -> pl.Series:
        """`change` of the texts, worked out once for each distinct one."""
        values, codes = self.distinct(span)
        if change is not None:
            values = (
                _changed(tuple(values), change) if len(values) < 100 else _applied(values, change)
            )
        return values.new_from_index(0, self.height) if len(values) == 1 else values.gather(codes)

    def others(self) -> pl.DataFrame:
        """`line` and `text` of the lines that are not usual."""
        text = self._texts(np.ascontiguousarray(self._others[:, :2]))
        return pl.DataFrame({"line": self._others[:, 2] + self._block.first_line, "text": text})


def _applied(values: pl.Series, change: Callable[[pl.Expr], pl.Expr]) -> pl.Series:
    return values.to_frame().select(change(pl.first())).to_series()


@lru_cache(maxsize=64)
def _changed(values: tuple[str, ...], change: Callable[[pl.Expr], pl.Expr]) -> pl.Series:
    """Block after block has the same few values, and a pattern takes long to compile."""
    return _applied(pl.Series(values, dtype=pl.String), change)
