"""Reads a text table: its cells, without titles, repeated headers or a row of totals."""

import re
from collections.abc import Iterator

import polars as pl

from harness.core.errors import InputError
from harness.core.threads import overlapped
from harness.traces.options import TraceOptions
from harness.traces.readers.ingest_log import IngestLog, shown
from harness.traces.readers.input.text import Block, Head
from harness.traces.readers.parse import cutting
from harness.traces.readers.parse.layout import (
    TableLayout,
    find_layout,
)
from harness.traces.readers.tables import FileColumn, Grid

_TOTAL = re.compile(rb'"?(grand total|totals?|sum):?"?[,;\t| ]', re.IGNORECASE)


def grid(
    head: Head,
    blocks: Iterator[Block],
    options: TraceOptions,
    ingest_log: IngestLog,
    known: TableLayout | None = None,
) -> Grid:
    opening = "".join(line.strip() for _, line in head[:2]).lower()
    if not options.format and opening.startswith(("<!doctype", "<html", "<?xml")):
        raise InputError("it is HTML or XML. Write one request a line, as CSV or JSON lines.")
    layout = known or find_layout(head, options)

    def cut(columns: dict[str, FileColumn]) -> Iterator[pl.DataFrame]:
        ingest_log.skip("text above the data", layout.titles, shown(head[0][1]))
        return _frames(blocks, layout, found, columns, ingest_log)

    units = dict(enumerate(layout.units))
    found = Grid("csv", layout.header, layout.width, layout.rows, cut, layout.separator, units)
    return found


def _frames(
    blocks: Iterator[Block],
    layout: TableLayout,
    grid: Grid,
    columns: dict[str, FileColumn],
    ingest_log: IngestLog,
) -> Iterator[pl.DataFrame]:
    positions = {field: column.position for field, column in columns.items()}
    starts_with_id = {field for field in columns if not positions[field]} not in (
        {"time"},
        {"date"},
    )
    dialect = cutting.Dialect(layout.separator, layout.width, grid.is_open, starts_with_id)
    left_open = b""

    def cut(block: Block) -> cutting.Cut:
        """This runs on a second thread, for one block after another."""
        nonlocal left_open
        carried = left_open.count(b"\n")
        data, height = left_open + block.data, block.height + carried
        block = Block(block.first_line - carried, data, height, block.last)
        done = cutting.cut(block, dialect, positions.values(), grid.takes_integers)
        left_open = done.left_open
        return done

    blocks = (_without_totals(b.from_line(layout.first_line), layout, ingest_log) for b in blocks)
    for cells, comments, _ in overlapped(cut, blocks):
        ingest_log.skip("a comment", comments)
        fields = {field: pl.col(str(at)) for field, at in positions.items()}
        frame = cells.select(pl.col("^(line|fault)$"), **fields)
        if layout.header and len(columns) > 1:
            frame = _without_headers(frame, columns, ingest_log)
        yield frame


def _without_totals(block: Block, layout: TableLayout, ingest_log: IngestLog) -> Block:
    """Drop a spreadsheet's last row of sums, unless other rows have its first word as an id."""
    if not block.last or layout.width == 1:
        return block
    start = block.data.rfind(b"\n", 0, len(block.data.rstrip(b" \t\n,;`"))) + 1
    total = _TOTAL.match(block.data, start)
    if not total or total[1] in block.data[:start]:
        return block
    ingest_log.skip("a row of totals")
    return block._replace(data=block.data[:start], height=block.data.count(b"\n", 0, start))


def _without_headers(
    frame: pl.DataFrame, columns: dict[str, FileColumn], ingest_log: IngestLog
) -> pl.DataFrame:
    """Drop the rows that repeat the header, as files that were joined do."""
    if any(frame[field].dtype != pl.String for field in columns):
        return frame
    names = (pl.col(field).eq_missing(column.name) for field, column in columns.items())
    kept = frame.filter(~pl.all_horizontal(names))
    ingest_log.skip("a repeated header", frame.height - kept.height)
    return kept
