"""The replay rules, their presets, and how capacity and warm-up are stated."""

from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from harness.core import units
from harness.core.errors import InputError, unknown
from harness.core.units import Quantity


@dataclass(frozen=True)
class Rules:
    """What the engine charges. Rates are bytes a second; None lifts a cost or a limit."""

    preset: str = "ideal"
    misses: Literal["fetch", "redirect"] = "fetch"
    fetch_latency: float = 0.0
    backhaul: float | None = None
    link: float | None = None
    max_downloads: int | None = None
    serve_rate: float | None = None
    delayed_hits: bool = True
    time_scale: float = 1.0
    unit_sizes: bool = False
    object_size: int | None = None

    @classmethod
    def parse(cls, preset: str = "ideal", **flags: Any) -> "Rules":
        """A preset with `flags`, written as on the command line, laid over it."""
        if preset not in PRESETS:
            raise unknown("rules preset", str(preset), PRESETS)
        changes = {}
        for key, value in flags.items():
            if key not in _PARSERS:
                raise unknown("rule", key, _PARSERS)
            if value is not None:
                lifted = str(value).lower() == "none"
                changes[key] = getattr(cls, key) if lifted else _PARSERS[key](value, flag_of(key))
        return replace(PRESETS[preset], **changes)

    @property
    def downloads_take_time(self) -> bool:
        return bool(self.fetch_latency or self.backhaul or self.link)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def overrides(self) -> dict[str, Any]:
        """What differs from the preset, in the form that `parse` reads."""
        preset = PRESETS[self.preset].to_dict()
        return {
            key: _as_text(key, value)
            for key, value in self.to_dict().items()
            if value != preset[key]
        }

    def describe(self) -> str:
        """One line that states every rule in force."""
        parts = []
        if self.downloads_take_time or self.misses == "redirect":
            parts += [self.misses, "delayed hits" if self.delayed_hits else "no delayed hits"]
        if self.fetch_latency:
            parts.append(f"fetch latency {self.fetch_latency:g} s")
        for key in _RATES:
            if rate := getattr(self, key):
                parts.append(f"{key.replace('_', ' ')} {units.format_bytes(rate)}/s")
        if self.max_downloads:
            parts.append(f"at most {self.max_downloads} downloads")
        parts = parts or ["no costs"]
        if self.unit_sizes:
            parts.append("unit sizes")
        if self.object_size:
            parts.append(f"objects of {units.format_bytes(self.object_size)}")
        if self.time_scale != 1:
            parts.append(f"time scale {self.time_scale:g}")
        costs_changed = self.overrides().keys() - {"time_scale", "unit_sizes", "object_size"}
        return f"{self.preset}{', changed' if costs_changed else ''} ({', '.join(parts)})"


PRESETS = {
    "ideal": Rules(),
    "edge": Rules("edge", backhaul=5e9, serve_rate=500e6),
    "video": Rules(
        "video",
        misses="redirect",
        delayed_hits=False,
        link=100e6 / 8,
        serve_rate=25e6 / 8,
        max_downloads=50,
    ),
}
_RATES = ("backhaul", "link", "serve_rate")


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def _as_text(key: str, value: Any) -> Any:
    if value is None:
        return "none"
    if key in _RATES:
        return f"{units.format_bytes(value, 17)}/s"
    return f"{value}B" if key == "object_size" else value


def _parse_misses(value: Any, what: str) -> str:
    if value not in ("fetch", "redirect"):
        raise unknown(f"{what} mode", str(value), ("fetch", "redirect"))
    return str(value)


def _parse_switch(value: Any, what: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f'{what} is "{value}"; expected true or false.')
    return value


def _parse_scale(value: Any, what: str) -> float:
    number, unit = units.split(value)
    if unit or not 1e-12 <= number <= 1e15:
        raise InputError(f'{what} is "{value}"; expected a positive number, such as 3600.')
    return float(number)


_PARSERS: dict[str, Any] = {
    "misses": _parse_misses,
    "fetch_latency": units.parse_seconds,
    **dict.fromkeys(_RATES, units.parse_rate),
    "max_downloads": partial(units.parse_count, minimum=1),
    "delayed_hits": _parse_switch,
    "time_scale": _parse_scale,
    "unit_sizes": _parse_switch,
    "object_size": units.parse_bytes,
}
RULE_KEYS = tuple(_PARSERS)


class Capacity(NamedTuple):
    amount: int
    unit: Literal["objects", "bytes"] = "objects"

    @classmethod
    def parse(cls, text: Quantity, objects: int = 1, sizes: np.ndarray | None = None) -> "Capacity":
        """`100` objects, `10GB`, or `1%` of the distinct `sizes` (else of the `objects`)."""
        number, unit = units.split(text)
        if unit == "%" and 0 < number <= 100:
            if sizes is None:
                return cls(_share(number, objects, 1))
            return cls(_share(number, int(sizes.sum()), 1), "bytes")
        try:
            if unit == "":
                return cls(units.parse_count(text))
            return cls(units.parse_bytes(text), "bytes")
        except InputError:
            raise InputError(
                f'--capacity is "{text}"; expected more than zero objects (100), bytes (10GB) '
                "or a share of the trace (1%, up to 100%)."
            ) from None

    def __str__(self) -> str:
        if self.unit == "bytes":
            return units.format_bytes(self.amount)
        return f"{self.amount:,} object{'s' * (self.amount != 1)}"


def parse_warmup(text: Quantity, requests: int = units.MAX_BYTES) -> int:
    """How many of `requests` go unscored: `50%` or `20000`."""
    number, unit = units.split(text)
    try:
        count = _share(number, requests, 0) if unit == "%" else units.parse_count(text, minimum=0)
    except InputError:
        raise InputError(f'--warmup is "{text}"; expected 20000 or 50%, say.') from None
    if count >= requests:
        raise InputError(f"--warmup {text} leaves no request to score; choose a shorter one.")
    return count


def _share(percent: Decimal, whole: int, least: int) -> int:
    return max(least, int(percent * whole / 100))
