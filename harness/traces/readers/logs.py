"""Formats with one record a line: access logs, Twitter's cache traces, and JSON lines."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import polars as pl

from harness.core.errors import InputError
from harness.traces.options import TraceOptions, parse_columns
from harness.traces.readers.names import choose_columns
from harness.traces.readers.tally import Column, Table, Tally
from harness.traces.readers.text import COMMENT, Block

Head = Sequence[tuple[int, str]]

# Between fields stands a space, or whatever a spreadsheet that opened the log put there.
_GAP = r'"*[ \t,;]+"*'
_ACCESS = (
    r'^"?(?:(?P<host>[^\s,;]+:[0-9]+) \S+ \S+ \S+ |[^\[]*(?:\[[0-9a-fA-F:]*\][^\[]*)?)'
    rf'\[(?P<time>[^\]]{{8,}})\]{_GAP}(?P<request>.*?)"*[ \t,;]+"?(?:[0-9]{{3}}|-)'
    rf'{_GAP}(?P<size>-?[0-9]+|-)(?:[ \t,;"]|$)'
)
# The strict form is tried first: it cannot take digits within a URL for the status and the size.
_ACCESS_STRICT = (
    r'^(?:(?P<host>\S+:[0-9]+) \S+ \S+ \S+ |[^\[]*)\[(?P<time>[^\]]{8,})\] "'
    r'(?P<request>(?:[^"\\]|\\.)*)" (?:[0-9]{3}|-) (?P<size>-?[0-9]+|-)(?: |$)'
)
_READS = ("get", "gets")
_WRITES = ("set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr")
_NEXT = r' *"?[,;\t] *"? *'
_TWITTER = (
    rf'(?i)^"?(?P<time>[^,;\t"]*){_NEXT}(?P<object>.*?){_NEXT}(?P<key>[0-9]+){_NEXT}'
    rf'(?P<value>-?[0-9]+){_NEXT}[^,;\t"]*{_NEXT}(?P<operation>{"|".join(_READS + _WRITES)})'
    rf'{_NEXT}-?[0-9]+[",;\t]*$'
)
_SCALARS = (str, type(None))


def _is_object(line: str) -> bool:
    return bool(re.match(r'\s*\{\s*["}]', line))


def _matching(head: Head, *patterns: str) -> list[bool]:
    # Polars' patterns take linear time on any line; Python's would not.
    lines = pl.Series([line.strip() for _, line in head], dtype=pl.String)
    return list(map(any, zip(*(lines.str.contains(pattern) for pattern in patterns), strict=True)))


def _fits(format: str, head: Head) -> list[bool]:
    if format == "jsonl":
        return [_is_object(line) for _, line in head]
    return _matching(head, _TWITTER) if format == "twitter" else _matching(head, _ACCESS)


def detect(head: Head) -> str | None:
    """The format that a third of the lines fit, which leaves room for titles and bad rows."""
    head = [(number, line) for number, line in head if not COMMENT.match(line)]
    return next((name for name in READERS if 3 * sum(_fits(name, head)) >= len(head) > 0), None)


def _below_titles(
    format: str, head: Head, blocks: Iterator[Block], tally: Tally
) -> Iterator[Block]:
    """Lines above the first record are titles, unless they look like a record gone wrong."""
    broken = {"jsonl": r"\s*[{\[]", "twitter": r"\s*\d+,", "access-log": r".*(\[\d|HTTP/\d)"}[
        format
    ]
    fits = _fits(format, head)
    starts = (at for at, (_, line) in enumerate(head) if fits[at] or re.match(broken, line))
    titles = next(starts, 0) if any(fits) else 0
    tally.skip("text above the data", titles)
    return (block.from_line(head[titles][0]) for block in blocks)


def _fault(unmatched: pl.Expr, expected: str) -> pl.Expr:
    return pl.when(unmatched).then(pl.lit(f"the line is not {expected}")).alias("fault")


def _fixed_columns(options: TraceOptions, format: str) -> dict[str, Column]:
    chosen = parse_columns(options.columns) if options.columns else {}
    if any(column.lower() != "none" or field == "object" for field, column in chosen.items()):
        raise InputError(f"the {format} format fixes its columns; add --format csv to choose them.")
    fields = enumerate(("time", "object", "size"))
    return {field: Column(at, field) for at, field in fields if field not in chosen}


def access_log(
    name: str, head: Head, blocks: Iterator[Block], options: TraceOptions, tally: Tally
) -> Table:
    """Apache's and nginx's common and combined formats. The object is the URL with its query."""
    columns = _fixed_columns(options, "access-log")
    methods = re.split("[+,]", options.methods.upper()) if options.methods else None

    def cut(block: Block) -> pl.DataFrame:
        lines = block.frame("#", tally)
        parts = lines["text"].str.extract_groups(_ACCESS_STRICT)
        if parts.struct["time"].null_count():
            loose = lines["text"].str.extract_groups(_ACCESS)
            parts = parts.zip_with(parts.struct["time"].is_not_null(), loose)
        words = pl.col("request").str.replace(r" +(?i:HTTP)/[0-9.]+$", "").str.splitn(" ", 2).struct
        rows = lines.hstack(parts.struct.unnest()).with_columns(
            _fault(pl.col("time").is_null(), "in the common or combined log format"),
            time=pl.col("time").str.replace(r'"?[\t,;]"?([-+][0-9]{4})$', " $1"),
            method=words[0].str.to_uppercase(),
            object=pl.col("host").fill_null("") + words[1],
        )
        is_bad, method = pl.col("fault").is_not_null(), pl.col("method")
        asking = rows.filter(is_bad | (method.str.contains("^[A-Z-]+$") & words[1].is_not_null()))
        tally.skip("no method and URL", rows.height - asking.height)
        if methods:
            rows = asking.filter(is_bad | method.is_in(methods))
            tally.skip("a method not in --methods", asking.height - rows.height)
            return rows.select("line", "fault", *columns)
        others = asking.filter(~method.is_in(["GET", "HEAD"])).height
        tally.count("Requests other than GET and HEAD: {}. --methods GET,HEAD drops them.", others)
        return asking.select("line", "fault", *columns)

    return Table(
        name, "access-log", columns, map(cut, _below_titles("access-log", head, blocks, tally))
    )


def twitter(
    name: str, head: Head, blocks: Iterator[Block], options: TraceOptions, tally: Tally
) -> Table:
    """Reads are requests, of key plus value bytes. Writes and deletes are counted and skipped."""
    columns = _fixed_columns(options, "twitter")

    def cut(block: Block) -> pl.DataFrame:
        rows = block.frame("#", tally).select("line", pl.col("text").str.extract_groups(_TWITTER))
        rows = rows.unnest("text").with_columns(pl.col("operation").str.to_lowercase())
        is_write = pl.col("operation").is_in(_WRITES).fill_null(False)
        for operation, count in sorted(rows.filter(is_write)["operation"].value_counts().rows()):
            tally.skip(f"{operation} is not a read", count)
        key, value = (pl.col(part).cast(pl.Int32, strict=False) for part in ("key", "value"))
        # A read that missed logs a value of 0 bytes, which says nothing of the object's size.
        size = pl.when(value > 0).then(key.cast(pl.Int64) + value).otherwise(value)
        expected = "time,key,key size,value size,client,operation,TTL"
        rows = rows.filter(~is_write).with_columns(size=size.cast(pl.String))
        return rows.select("line", _fault(pl.col("size").is_null(), expected), *columns)

    return Table(name, "twitter", columns, map(cut, _below_titles("twitter", head, blocks, tally)))


# Numbers stay as they were written: an id keeps all 64 bits, and a time all its digits.
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode


def _flat(line: str) -> dict[str, Any] | None:
    """A line's object, with the keys of inner ones as `outer.inner`."""
    try:
        record = _decode(line.rstrip().removesuffix(","))
        if "\\ud" in line or "\\uD" in line:
            json.dumps(record, ensure_ascii=False).encode()  # Half a surrogate pair is no text.
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict):
        return None
    while line.count("{") > 1 and (inner := [k for k, v in record.items() if isinstance(v, dict)]):
        for outer in inner:
            if isinstance(record[outer], dict):
                record |= {f"{outer}.{key}": value for key, value in record.pop(outer).items()}
    return record


def json_lines(
    name: str, head: Head, blocks: Iterator[Block], options: TraceOptions, tally: Tally
) -> Table:
    """The keys are taken from the first lines."""
    sample = [record for _, line in head if (record := _flat(line))]
    names = list({key: None for record in sample for key in record})
    if not names:
        raise InputError("its first lines are not JSON objects, one a line.")
    chosen = parse_columns(options.columns) if options.columns else {}
    cells = [[str(record.get(key, "")) for key in names] for record in sample]
    columns = choose_columns(names, len(names), cells, chosen, options.format == "viewing")
    keys = [names[column.position] for column in columns.values()]
    schema = {"line": pl.Int64} | dict.fromkeys(["fault", *columns], pl.String)

    def row(number: int, line: str) -> list[Any]:
        record = _flat(line)
        if record is None:
            return [number, "the line is not a JSON object", *[None] * len(keys)]
        values = map(record.get, keys)
        return [number, None, *(v if isinstance(v, _SCALARS) else json.dumps(v) for v in values)]

    def cut(block: Block) -> pl.DataFrame:
        lines = block.frame("#", tally).filter(~pl.col("text").is_in(["[", "]"]))
        return pl.DataFrame([row(*line) for line in lines.iter_rows()], schema, orient="row")

    return Table(name, "jsonl", columns, map(cut, _below_titles("jsonl", head, blocks, tally)))


READERS: dict[str, Callable[[str, Head, Iterator[Block], TraceOptions, Tally], Table]] = {
    "jsonl": json_lines,
    "access-log": access_log,
    "twitter": twitter,
}
