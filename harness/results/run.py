"""The record of one replay."""

from dataclasses import dataclass, field, fields
from typing import Any

from harness.core.rules import Capacity, Rules

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Run:
    """One trace, policy, capacity and seed. Counts cover the scored requests alone.

    A bound that is calculated rather than replayed knows only its hits and misses: what it does
    not know is None.
    """

    trace: str
    policy: str
    params: dict[str, Any]
    capacity: int
    seed: int
    rules: Rules

    requests: int
    hits: int
    delayed_hits: int
    misses: int
    interrupted: int
    hit_rate: float
    byte_hit_rate: float | None = None
    utility: float | None = None
    total_wait_s: float | None = None
    mean_wait_s: float | None = None
    p99_wait_s: float | None = None
    downloads: int | None = None
    bytes_downloaded: int | None = None
    evictions: int | None = None
    decision_ns_p50: float | None = None
    decision_ns_p99: float | None = None
    replay_s: float
    train_s: float

    request_ns_p50: float | None = None
    """What being told of a request costs the policy, apart from its decisions."""
    clock_floor_ns: float | None = None
    found_under_way: int | None = None
    """Requests that came while their object was being downloaded."""
    backhaul_load: float | None = None
    """Bytes downloaded over what the backhaul carries in the trace's duration."""

    label: str
    """The policy's name with the parameters that differ from their defaults."""
    policy_spec: str
    """What `--policy` takes to run it again."""
    role: str
    """`online`, or for an offline policy `reference` or `bound`."""
    capacity_unit: str
    capacity_spec: str
    """As it was asked for, such as `1%`."""
    warmup_requests: int
    warmup_spec: str
    synthetic: bool
    notes: list[str] = field(default_factory=list)

    key: str
    """Equal for two runs that must give the same counts."""
    trace_hash: str
    policy_hash: str
    created: str
    environment: dict[str, str]
    """Versions and hardware."""
    format_version: int = FORMAT_VERSION

    series: dict[str, list[tuple[float, float]]] = field(default_factory=dict, repr=False)
    """Curves of (x, y). `hit_rate` and `utility` hold one point for each stretch of the trace,
    warm-up included, at the count of requests where it ends; utility is per request."""
    events: list[tuple[int, str]] = field(default_factory=list, repr=False)

    @property
    def room(self) -> Capacity:
        return Capacity(self.capacity, "bytes" if self.capacity_unit == "bytes" else "objects")

    def to_dict(self, *, series: bool = False) -> dict[str, Any]:
        """What `--json` prints. `series=True` adds the curves and events."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if series or f.repr}
        return values | {"rules": self.rules.to_dict()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Run":
        series = {k: [(x, y) for x, y in v] for k, v in values.get("series", {}).items()}
        events = [(at, label) for at, label in values.get("events", [])]
        rebuilt: dict[str, Any] = {
            "rules": Rules(**values["rules"]),
            "series": series,
            "events": events,
        }
        return cls(**values | rebuilt)
