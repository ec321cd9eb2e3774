"""Rules that were asked for, but that nothing in the replay could act on. None passes in silence.

A rule is refused if the trace or the capacity lacks what it works on. It only gets a note if
another rule leaves it nothing to do, since a sweep over that other rule may include this point.
"""

from collections.abc import Collection, Iterable, Iterator

from harness.core.admission import parse_filter
from harness.core.errors import InputError
from harness.core.rules import Capacity, Rules, flag_of
from harness.core.trace import TraceInfo


def require_times(flag: str, info: TraceInfo) -> None:
    if "time" not in info.columns:
        raise InputError(
            f"{flag} needs times, and {info.name} has none. Map its time column with --columns."
        )


def refuse_idle_rules(
    info: TraceInfo, rules: Rules, capacities: Iterable[Capacity | None], given: Collection[str]
) -> None:
    """`capacities` are those of the tiers, and `given` names the rules that the user set.

    What a preset sets by itself is never refused.
    """
    asked = {key for key in {*given, *rules.overrides()} if getattr(rules, key)}
    if rules.logged_latency and "upstream_time" not in info.columns:
        raise InputError(
            f"--logged-latency needs the origin's response times, and {info.name} has none. Log "
            "$upstream_response_time, or use --fetch-latency."
        )
    if rules.peak_window:
        require_times("--peak-window", info)
    padding = [flag_of(key) for key in ("overhead", "block_size") if key in asked]
    by_size = ["--admit size"] * ("admit" in asked and parse_filter(rules.admit).name == "size")
    if (padding or by_size) and not _has_sizes(info, rules):
        cause, cure = f"{info.name} has none", "add --object-size"
        if rules.unit_sizes:
            cause, cure = "--unit-sizes drops them", "leave out --unit-sizes"
        flag = (padding + by_size)[0]
        raise InputError(f"{flag} works on sizes, and {cause}. Leave it out, or {cure}.")
    in_bytes = any(each and each.unit == "bytes" for each in capacities)
    if "nuke_limit" in asked and not (in_bytes and "size" in info.columns and not rules.unit_sizes):
        raise InputError(
            "--nuke-limit matters only if objects differ in size and the capacity is in bytes, "
            "since otherwise an arrival takes one eviction at most. Leave it out."
        )
    if padding and not in_bytes:
        raise InputError(
            f"{padding[0]} changes the bytes that a copy takes, and this capacity counts objects. "
            "Leave it out, or give the capacity in bytes, such as 10GB."
        )


def idle_rule_notes(info: TraceInfo, rules: Rules, capacity: Capacity) -> Iterator[str]:
    asked = rules.overrides()
    if not _has_sizes(info, rules):
        rates = [flag_of(key) for key in ("backhaul", "link", "serve_rate") if getattr(rules, key)]
        if flags := ["--capacity"] * (capacity.unit == "bytes") + rates:
            yield (
                f"Objects have no sizes here, so each counts as one byte for {', '.join(flags)}. "
                "Add --object-size to give them a size."
            )
    if not rules.has_waits:
        cure = "Add --fetch-latency, --link or --backhaul."
        if "delayed_hits" in asked:
            flag = "--delayed-hits" if rules.delayed_hits else "--no-delayed-hits"
            yield f"{flag} has no effect, since downloads take no time. {cure}"
        if "max_downloads" in asked and rules.max_downloads:
            yield f"--max-downloads limits only prefetches, since downloads take no time. {cure}"
    if rules.neighbours and (rules.route or "hash") == "hash" and not rules.event:
        yield (
            "--neighbours has no effect, since routing by hash gives each object to one edge. Add "
            "--route random, viewer or node."
        )
    if "ttl" in asked and rules.ttl is not None and rules.force_ttl is not None:
        yield "--ttl has no effect, since --force-ttl replaces every TTL."


def _has_sizes(info: TraceInfo, rules: Rules) -> bool:
    return bool(rules.object_size) or ("size" in info.columns and not rules.unit_sizes)
