"""Divides a log's traffic among the nodes of the edges, and finds what each will be asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from harness.core.memo import remembered
from harness.core.trace import CHUNK_REQUESTS, Catalogue
from harness.engine.network.own_ids import OwnIds
from harness.engine.traffic import LOOKUP, Traffic, joined

MOST_COMMON_ROWS = 50_000_000
"""With common ids every node has a row for every object, which may come to 160 bytes."""


class Share(Traffic):
    """One node's part of `whole`. `commons` are its objects, or None if it uses the common ids.

    Only an offline policy reads its exchanges, so `held` makes them when it is first called.
    """

    def __init__(
        self,
        whole: Traffic,
        commons: np.ndarray | None,
        lookups: int,
        held: Callable[[], np.ndarray],
        locations: np.ndarray | None = None,
    ) -> None:
        self.source, self.units, self.invalidates = whole.source, whole.units, whole.invalidates
        self.locations = whole.locations if locations is None else locations
        self._whole, self._held, self.keys = whole, held, whole.keys
        if commons is not None:  # A policy needs one object at least, to size its arrays by.
            self.keys = whole.keys[commons] if len(commons) else whole.keys[:1]
        self.info = replace(whole.info, requests=lookups, objects=len(self.keys))

    @cached_property
    def logged(self) -> int:  # type: ignore[override]
        return int(self._held()["first"].sum())

    def catalogue(self) -> Catalogue:
        if self.keys is not self._whole.keys:
            return super().catalogue()
        return remembered(self._whole, Catalogue, self._whole.catalogue)

    def _rows(self) -> Iterator[np.ndarray]:
        rows = self._held()
        cuts = np.flatnonzero(rows["first"])[CHUNK_REQUESTS::CHUNK_REQUESTS]
        return (each.copy() for each in np.split(rows, cuts) if len(each))

    def exchanges(self) -> Iterator[np.ndarray]:
        return self._rows()


class Shares:
    """One pass over the traffic. `route` gives the node of each exchange in a batch."""

    def __init__(
        self,
        traffic: Traffic,
        route: Callable[[np.ndarray], np.ndarray],
        nodes: int,
        wants_common_ids: bool,
        warmup_requests: int,
        times_s: Sequence[float],
    ) -> None:
        self._traffic, self._route = traffic, route
        further_rows = (nodes - 1) * traffic.info.objects
        self.ids = OwnIds(nodes, wants_common_ids and further_rows <= MOST_COMMON_ROWS)
        self.logged, self.lookups, self.unscored = np.zeros((3, nodes), np.int64)
        """For each node: its logged requests, its lookups, and those of them in the warm-up."""
        self.positions = np.zeros(len(times_s), np.int64)
        """How many logged requests come before each of `times_s`."""
        for rows in traffic.exchanges():
            at, asked, firsts = route(rows), rows["kind"] == LOOKUP, rows["first"]
            is_unscored = firsts.cumsum() <= warmup_requests - self.logged.sum()
            self.logged += np.bincount(at[firsts], minlength=nodes)
            self.lookups += np.bincount(at[asked], minlength=nodes)
            self.unscored += np.bincount(at[asked & is_unscored], minlength=nodes)
            if times_s:
                self.positions += rows["time"][firsts].searchsorted(times_s)
            if not self.ids.are_common:
                self.ids.meet(at[asked], rows["obj"][asked])
        self.ids.close()

    def of(self, node: int) -> Share:
        commons = None if self.ids.are_common else self.ids.commons_of(node)
        return Share(self._traffic, commons, int(self.lookups[node]), partial(self._held, node))

    def _held(self, node: int) -> np.ndarray:
        return joined(self._pieces[node])

    @cached_property
    def _pieces(self) -> dict[int, list[np.ndarray]]:
        pieces: dict[int, list[np.ndarray]] = {}
        for rows in self._traffic.exchanges():
            at, objects = self._route(rows), rows["obj"].copy()
            self.ids.translate(at, objects)
            rows["obj"], order = objects, np.argsort(at, kind="stable")
            nodes, starts = np.unique(at[order], return_index=True)
            for node, own in zip(nodes.tolist(), np.split(order, starts[1:]), strict=True):
                pieces.setdefault(node, []).append(rows.take(own))
        return pieces
