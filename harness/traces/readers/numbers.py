"""Numbers as people and spreadsheets write them. A cell that is none becomes null."""

from collections.abc import Callable, Mapping

import polars as pl

from harness.core.errors import InputError
from harness.core.units import MAX_BYTES, parse_bytes, parse_seconds
from harness.traces.readers.tally import shown

_SAMPLE_CELLS = 10_000


def _decimal_patterns(mark: str, other: str) -> str:
    """What only a decimal `mark` explains: 1.5, 0.500, 1234.567, 1,234.5 and 1,234,567."""
    forms = (
        rf"[0-9]*{mark}([0-9]{{1,2}}|[0-9]{{4,}})",
        rf"(0|[0-9]{{4,}})?{mark}[0-9]+",
        rf"[0-9]+{mark}[0-9]+[eE][-+]?[0-9]+",
        rf"[0-9]{{1,3}}(({other}|[\s'’])[0-9]{{3}})+{mark}[0-9]+",
        rf"[0-9]{{1,3}}({other}[0-9]{{3}}){{2,}}",
    )
    return f"^[-+]?({'|'.join(forms)})$"


_PROOF = {"point": _decimal_patterns(r"\.", ","), "comma": _decimal_patterns(",", r"\.")}
_EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


class Numbers:
    """Reads one file's numbers. Its first cells that show a decimal mark settle it."""

    def __init__(self, mark: str | None, separator: str) -> None:
        self._mark, self._separator = mark, separator

    def settle(self, name: str, rows: pl.DataFrame, whole: Mapping[str, bool]) -> None:
        """`whole` has the numeric fields of `rows`, and whether each must be a whole number."""
        if self._mark or not whole:
            return
        marked = pl.concat(
            rows.select("line", text=field, whole=is_whole)
            .filter(pl.col("text").str.contains("[.,]"))
            .head(_SAMPLE_CELLS)
            for field, is_whole in whole.items()
        )
        votes = {mark: marked["text"].str.contains(proof).sum() for mark, proof in _PROOF.items()}
        if any(votes.values()):
            self._mark = max(votes, key=votes.__getitem__)
            return
        unsure = marked.filter(pl.col("text").str.contains(_EITHER))
        commas = unsure.filter(pl.col("text").str.contains(","))
        points = unsure.filter(pl.col("text").str.contains(r"\."), "whole")
        if commas["whole"].any() and points.is_empty():
            self._mark = "point"  # Bytes have no fractions, so 1,500 is in thousands.
        elif self._separator == ";" and not points["text"].str.ends_with("000").all():
            self._mark = "comma"
        elif commas.height or (points.height and self._separator != ","):
            line, text, _ = (commas if commas.height else points).row(0)
            raise InputError(
                f"{name}:{line}: {shown(text)} may hold a decimal mark or a thousands mark. Add "
                "--decimal comma or --decimal point."
            )

    def cast(self, cells: pl.Series, kind: pl.DataType) -> pl.Series:
        if self._mark != "comma":
            values = cells.cast(kind, strict=False)
            if values.null_count() == cells.null_count():
                return values
        mark, other = (",", r"\.") if self._mark == "comma" else (r"\.", ",")
        group = rf"{other}|[\s'’]"
        text = pl.first().str.normalize("NFKC")
        is_grouped = text.str.contains(rf"^[-+]?[1-9][0-9]{{0,2}}(({group})[0-9]{{3}})+({mark}|$)")
        text = pl.when(is_grouped).then(text.str.replace_all(group, "")).otherwise(text)
        text = pl.when(~text.str.contains(other)).then(text.str.replace(mark, "."))
        return cells.to_frame().select(text.cast(kind, strict=False)).to_series()

    def amounts(self, cells: pl.Series) -> pl.Series:
        """Finite and not negative."""
        values = self.cast(cells, pl.Float64())
        return keep(values, values.is_finite() & (values >= 0))

    def sizes(self, cells: pl.Series, unit: str = "") -> pl.Series:
        """Whole bytes, from `1500`, `1.5E3` or `1.5 kB`."""
        scale = parse_bytes(f"1{unit}")
        values = cells.cast(pl.Int64, strict=False)
        if scale > 1 or values.null_count() > cells.null_count():
            exact = self.amounts(cells) * scale
            exact = exact.round() if scale > 1 else keep(exact, exact == exact.round())
            inexact = exact.cast(pl.Int64, strict=False)
            values = inexact if scale > 1 else values.fill_null(inexact)
            values = self._with_units(values, cells, parse_bytes)
        return keep(values, values.is_between(0, MAX_BYTES))

    def seconds(self, cells: pl.Series, unit: str = "") -> pl.Series:
        """From `90`, `1.5 min` or `0:01:30`."""
        values = self.amounts(cells) * parse_seconds(f"1{unit}")
        return self._with_units(values, cells, _duration)

    def _with_units(
        self, values: pl.Series, cells: pl.Series, parse: Callable[[str], float]
    ) -> pl.Series:
        known = {}
        unread = cells.filter(values.is_null())
        for text in unread.filter(unread.str.contains(r"^[0-9].*(:[0-9.,]+|\pL)$")).unique():
            try:
                known[text] = parse(text.replace(",", ".") if self._mark == "comma" else text)
            except (ValueError, ArithmeticError):
                continue
        if not known:
            return values
        return values.fill_null(
            cells.replace_strict(known, default=None, return_dtype=values.dtype)
        )


def _duration(text: str) -> float:
    if text.count(":") != 2:
        return parse_seconds(text)
    hours, minutes, seconds = map(parse_seconds, text.split(":"))
    return hours * 3600 + minutes * 60 + seconds


def keep(values: pl.Series, valid: pl.Series) -> pl.Series:
    """Null where not valid."""
    return (
        values
        if valid.all(ignore_nulls=False)
        else pl.select(pl.when(valid).then(values)).to_series()
    )
