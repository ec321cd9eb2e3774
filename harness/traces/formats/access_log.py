from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache

import polars as pl

from harness.core.threads import overlapped
from harness.traces.readers.file import File
from harness.traces.readers.format import KnownBy
from harness.traces.readers.input.text import Block, data_lines
from harness.traces.readers.lines import QUOTED, STAMP, LineFormat
from harness.traces.readers.values.web import split_request

COMPILED_LINES = 5000
"""A shorter log is cut sooner by the patterns than the compiled cutter is loaded."""

# Between fields stands a space, or whatever a spreadsheet that opened the log put there.
_GAP = r'"*[ \t,;]+"*'
_STRICT = (
    rf'^(?P<prefix>.*?)\[(?P<time>{STAMP})\](?:[ \t]+(?:[^" \t]+|"[^"]*"))*?[ \t]+'
    rf'"(?P<request>{QUOTED})"[ \t]+(?P<status>[0-9]{{3}}|[-0])[ \t]+'
    r"(?P<size>-?[0-9]+|-)(?:[ \t]|$)"
)
# The example in nginx's first manuals, which many settings still copy.
_STATUS_FIRST = (
    rf'^(?P<prefix>.*?)\[(?P<time>{STAMP})\] +"?(?P<status>[0-9]{{3}})"? +'
    rf'"(?P<request>{QUOTED})" +(?P<size>[0-9]+|-)(?: +"|$)'
)
# Tried last, since it may take digits within a URL for the status and the size.
_LOOSE = (
    r'^"?(?P<prefix>[^\[]*(?:\[[0-9a-fA-F:]*\][^\[]*)?)'
    rf"\[(?P<time>[^\]]{{8,}})\]{_GAP}"
    r'(?P<request>[A-Za-z-]+ .*? (?i:HTTP)/[0-9.]+|[^" ]*?(?: [^" ]+?)??)'
    rf'"*[ \t,;]+"?(?P<status>[0-9]{{3}}|-)'
    rf'{_GAP}(?P<size>-?[0-9]+|-)(?:[ \t,;"]|$)'
)
_DOMAIN = r"(?:[A-Za-z0-9_-]+\.)+[A-Za-z][A-Za-z0-9-]*(?::[0-9]+)?"
# An address is the client's, as X-Forwarded-For gives it, unless its port is a web server's.
_SITE = r"[0-9A-Za-z_.*-]*[A-Za-z_][0-9A-Za-z_.-]*(?::[0-9]+)?|[0-9.]+:(?:80|443|8000|8080|8443)"
_SPACE = r'[ \t;]+|"?,"?'
_WORD = r'[^ \t,;"]+'
# The line's start, or the end of a tag, of grep's file name or of an RFC 5424 header.
_OPENING = r"^|[:|\]] +|^\S*[._]log[0-9.gz-]*:|^<[0-9]+>1 (?:\S+ ){5}- "
_VIRTUAL_HOST = (
    rf"(?:{_OPENING})({_SITE})(?:{_SPACE})[0-9A-Za-z:\[](?:{_WORD})?"
    rf'(?:(?:{_SPACE}){_WORD}){{2}}(?:{_SPACE})"?$'
)
_CLIENT = r"([^ ]+) [^ ]+ [^ ]+ $"
_SECOND_HOST = rf"(?:^| )[^ ]+ ({_DOMAIN}) [^ ]+ $"  # lighttpd's place for it.
_STATUSES = (
    "hit|miss|expired|stale|updating|revalidated|bypass|pass|pipe|synth|hitmiss|hitpass|dynamic|"
    "refreshhit|(?:hit|miss)[-_][a-z_-]+|(?:tcp|udp|none)_[a-z_]+"
)
# Apache's cache-status, CloudFront's X-Cache, and RFC 9211's Cache-Status.
_PHRASES = r"(?:conditional )?cache (?:hit|miss).*|\w+ from cloudfront|[^;]+; *(?:hit\b|fwd=).*"
# For a field that has no fixed place: its pattern outside quotes, and as all that is inside them.
_LOOSE_FIELDS = {
    "cache_status": (
        rf"(?i)(?:^|[ \t=:\[(,;])((?:{_STATUSES})(?:, ?(?:{_STATUSES}))*)(?:$|[ \t:\]),;])",
        rf"(?i)^((?:{_STATUSES})(?:$|(?:[,:]| from ).*)|{_PHRASES})",
    ),
    "host": (rf"(?:^[^\[]*?|\].*?)(?:[ \t]|host=)({_DOMAIN})(?:[ \t][^\[]*)?$", f"^({_DOMAIN})$"),
}


def _host_in(prefix: pl.Expr) -> pl.Expr:
    host = pl.coalesce(prefix.str.extract(_VIRTUAL_HOST), prefix.str.extract(_SECOND_HOST))
    return pl.when(~host.str.contains(f"(?i)^(?:unknown|{_STATUSES})$")).then(host)


def _pieces(line: pl.Expr) -> pl.Expr:
    return line.str.replace_all('\\"', "'", literal=True).str.split('"')


def _host_before(words: pl.Expr) -> pl.Expr:
    return _host_in(words + "::1 - - ")


def _host_after(words: pl.Expr) -> pl.Expr:
    return _host_in("::1" + words)


@cache
def _extractor(pattern: str) -> Callable[[pl.Expr], pl.Expr]:
    return lambda text: text.str.extract(pattern)


class AccessLog(LineFormat):
    """Common and combined logs (Apache, nginx, varnishncsa), also with a prefix or more fields."""

    aliases = ("apache", "nginx", "clf", "common", "combined", "varnishncsa")
    known_by = KnownBy.LOOSE_LINES
    is_web = True
    patterns = (_STRICT, _STATUS_FIRST, _LOOSE)
    broken = r"\{|.*(\[\d|HTTP/\d)"
    expected = "in the common or combined log format (for another layout, see --log-format)"
    columns = {"object": "url"} | {
        field: field for field in ("time", "size", "method", "status", "host", "cache_status")
    }

    def __init__(self, file: File) -> None:
        super().__init__(file)
        self._places: dict[str, int] = {}
        """For each loose field, which piece holds it when the line is split at its quotes."""
        self._wants_client = "client" in file.options.chosen_columns.values()

    def cut_lines(self, lines: pl.DataFrame) -> pl.DataFrame:
        method, url = split_request(pl.col("request"))
        time = pl.col("time").str.replace(r'"?[\t,;]"?([-+][0-9]{4})$', " $1")
        named = {"time": time, "host": _host_in(pl.col("prefix")), "method": method, "url": url}
        if self._wants_client:
            named["client"] = pl.col("prefix").str.extract(_CLIENT)
        for field, place in self._places.items():
            piece = _pieces(pl.col("text")).list.get(place, null_on_oob=True)
            named[field] = piece.str.extract(_LOOSE_FIELDS[field][place % 2])
        cells = super().cut_lines(lines)
        texts = lines["text"] if cells.height == lines.height else _texts_of(cells, lines)
        return cells.with_columns(texts).select("line", "fault", "status", "size", **named)

    def sample(self) -> pl.DataFrame:
        cells = super().sample()
        lines = pl.DataFrame({"text": self.file.sample})[cells["line"]]
        lines = lines.filter(cells["fault"].is_null())
        pieces = lines.select(piece=_pieces(pl.col("text").str.strip_chars()).list.head(40))
        pieces = pieces.with_columns(place=pl.int_ranges(pl.col("piece").list.len()))
        pieces, piece = pieces.explode("piece", "place"), pl.col("piece").str
        for field in ["cache_status"] + ["host"] * (not cells["host"].count()):
            outside, inside = map(piece.contains, _LOOSE_FIELDS[field])
            found = pieces.filter(pl.when(pl.col("place") % 2 == 0).then(outside).otherwise(inside))
            # A referer or an agent is a bare domain now and then.
            least = lines.height // 2 if field == "host" else 0
            counts = Counter(sorted(found["place"])).most_common(1)
            if counts and counts[0][1] > least:
                self._places[field] = counts[0][0]
        self._note_doubts(lines["text"], cells)
        # Between the time and the request, and with the client elsewhere, a domain is the site's.
        has_clients = 2 * lines["text"].str.contains("^[0-9a-f:.]{3,} ").sum() > lines.height
        self.joins_host = "host" not in self._places or (self._places["host"] == 0 and has_clients)
        return super().sample() if self._places else cells

    def _note_doubts(self, lines: pl.Series, cells: pl.DataFrame) -> None:
        note, name = self.file.ingest_log.note, self.file.name
        if len(lines) and not cells["url"].str.contains("/").any():
            note(f"{name} has no URLs where they are usual; see --log-format.")
        if 2 * lines.str.contains('HTTP/[0-9.]+" [0-9]{3} [0-9]+ [0-9]+( |$)').sum() > len(lines):
            note("Of two numbers after the status, the first was read as the size (--log-format).")
        is_chosen = {"host", "object"} & set(self.file.options.chosen_columns)
        if cells["host"].str.contains("^[^.:]*$").any() and not is_chosen:
            note("The word before the client was read as the host; --columns host=none drops it.")
        elif cells["host"].n_unique() > max(20, cells.height // 20) and not is_chosen:
            self.file.ingest_log.warn(
                f"The first lines of {name} were read as naming many hosts. If those names are "
                "clients', each splits an object off: add --columns host=none."
            )

    def cut_blocks(self, blocks: Iterator[Block]) -> Iterator[pl.DataFrame]:
        if self.file.first_block.height < COMPILED_LINES or self._wants_client:
            yield from super().cut_blocks(blocks)
            return
        for cells, others in overlapped(self._usual_lines, blocks):
            if others.height:
                others = self.cut_counted(data_lines(others, "#", self.file.ingest_log))
            yield _merged(cells, others) if others.height else cells

    def _usual_lines(self, block: Block) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The cells of the usual lines, and the other lines uncut. This runs on a second thread."""
        from harness.traces.readers.parse import common_log as log

        lines = log.UsualLines(block, list(self._places.values()))
        before = lines.per_value(log.BEFORE_CLIENT, _host_before)
        after = lines.per_value(log.AFTER_CLIENT, _host_after)
        times, codes = lines.distinct(log.TIME)
        cells = {
            "line": lines.line,
            "fault": pl.repeat(None, lines.height, dtype=pl.String, eager=True),
            "status": lines.status,
            "size": lines.size,
            "time": times.cast(pl.Enum(times)).gather(codes),
            "host": before.fill_null(after) if after.count() else before,
            "method": lines.per_value(log.METHOD),
            "url": lines.texts(log.URL),
        }
        for span, (field, place) in enumerate(self._places.items(), log.PIECES):
            cells[field] = lines.per_value(span, _extractor(_LOOSE_FIELDS[field][place % 2]))
        return pl.DataFrame(cells), lines.others()


def _texts_of(cells: pl.DataFrame, lines: pl.DataFrame) -> pl.Series:
    return lines["text"].gather(lines["line"].search_sorted(cells["line"]))


def _merged(usual: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Merge rows by line. If a size is no number, all become text, for the error to show it."""
    others = others.select(usual.columns)
    if not others["size"].str.contains("^([0-9]{1,18}|-)$").all():
        return usual.cast(others.schema).merge_sorted(others, "line")
    times = pl.concat(
        [usual["time"].unique(maintain_order=True).cast(pl.String), others["time"].drop_nulls()]
    )
    usual = usual.cast({"time": pl.Enum(times.unique(maintain_order=True))})
    others = others.with_columns(pl.col("size").replace("-", "0")).cast(usual.schema, strict=False)
    return usual.merge_sorted(others, "line")
