"""What a parent is asked when an edge misses: the same exchange, or its own reading of it."""

import numpy as np

from harness.core.memo import remembered
from harness.core.rules import Rules
from harness.engine.http.forwarded import Forwarded
from harness.engine.http.locations import WHOLE
from harness.engine.http.log_traffic import LogTraffic
from harness.engine.http.slices import EVERY_SLICE, spans
from harness.engine.traffic import LOOKUP, Traffic
from harness.jit import record
from harness.sites.loading import parent_rules

SPAN = record(first_byte=np.int64, slice_bytes=np.int64, keys=np.int64)
"""Where an edge's exchange lies in the parent's copy. That has `keys` slices of `slice_bytes`, from
the key of the parent's exchange on. For a purge they are all that it drops."""


def traffic_at_parent(traffic: Traffic, rules: Rules) -> Traffic:
    """All that the parent could be asked. It is kept with the edges' traffic."""
    if not rules.parent_config:
        return traffic
    assert isinstance(traffic, LogTraffic)
    return remembered(
        traffic, Forwarded, lambda: LogTraffic(Forwarded(traffic), parent_rules(rules), True)
    )


def asked_of_parent(
    rows: np.ndarray, edges: Traffic, parent: Traffic
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the edges' exchanges in `rows`, the parent's exchange and its `SPAN`."""
    found = np.zeros(len(rows), SPAN)
    if parent is edges:
        found["slice_bytes"], found["keys"] = WHOLE, 1
        return rows, found
    assert isinstance(edges, LogTraffic)
    assert isinstance(parent, LogTraffic)
    own, first_bytes = parent.exchanges_of(parent.logged_at(rows["source"]))
    cuts, units = parent.cuts, edges.units
    if (writes := rows["source"] < 0).any():
        own[writes], first_bytes[writes] = rows[writes], EVERY_SLICE
        own["key"][writes], own["location"][writes] = units.owners(rows["key"][writes]), 0
    is_lookup, copies = own["kind"] == LOOKUP, own["key"].copy()
    low, count = spans(own, first_bytes, cuts)
    own["key"] = np.where(copies < 0, -1, cuts.first_key[copies] + low * ~is_lookup)
    slices = cuts.first_key[copies + 1] - cuts.first_key[copies]
    found["keys"] = np.where(is_lookup, slices, count)
    found["slice_bytes"] = cuts.slice_bytes[copies]
    at_edge = units.copies(rows["key"])
    skipped = (rows["key"] - units.first_key[at_edge]) * (rows["kind"] == LOOKUP)
    found["first_byte"] = np.maximum(first_bytes, 0)
    found["first_byte"] += skipped * edges.cuts.slice_bytes[at_edge]
    return own, found
