"""The loop above the nodes. Before each exchange it runs whatever is due, at whichever node."""

import numpy as np

from harness.engine import journal as log
from harness.engine.instants import instant_end
from harness.engine.network.members import Members
from harness.engine.network.upstream import Upstream
from harness.engine.preloader import LOOK_AHEAD
from harness.engine.traffic import LOOKUP, PURGE, WRITE
from harness.jit import Bools, Int32s, Shared, Struct, compiled, native, on_demand, python
from harness.jit.decorators import enable


@compiled(boundscheck=False)
class Network(Struct):
    """Nodes differ in their policies, so this loop is never specialised."""

    members: Shared[Members]
    upstream: Shared[Upstream]
    spreads_purges: bool
    """False if the log already shows each purge at every edge that it reached."""

    def __init__(self, upstream: Upstream, spreads_purges: bool) -> None:
        self.members, self.upstream = upstream.members, upstream
        self.spreads_purges = spreads_purges
        enable(self, "run_until")

    @python
    def replay(
        self, rows: np.ndarray, nodes: np.ndarray, at_parent: np.ndarray, spans: np.ndarray
    ) -> None:
        """Serve whole logged requests of one window, and finish the last one's instant."""
        batch = self.upstream.batch
        batch.at_edge, batch.at_parent, batch.spans = rows, at_parent, spans
        self._replay(nodes)

    @native
    def _replay(self, nodes: Int32s) -> None:
        members, upstream = self.members, self.upstream
        rows, count = upstream.batch.at_edge, len(nodes)
        for i in range(count):
            row, number, coming = rows[i], nodes[i], min(i + LOOK_AHEAD, count - 1)
            members.ids.preload(nodes[coming], rows[coming].obj)
            self.look_ahead(min(i + LOOK_AHEAD // 2, count - 1), nodes)
            self.run_until(row.time)
            members.requests += row.first
            upstream.at, upstream.cause_node = i, number
            upstream.cause_window, upstream.cause_request = members.window, members.requests - 1
            if row.kind == LOOKUP:
                members.seen = max(members.seen, row.obj + 1)
                if len(upstream.latest.at_edge):
                    upstream.latest.copy(row.obj, upstream.batch, i)
            elif row.key >= 0 and (row.kind == PURGE or (row.kind == WRITE and row.source < 0)):
                self.spread_purge(number, row.obj)
            node = members.enter(number, members.window)
            node.rouse()
            upstream.sent[0] = row
            own = upstream.sent[0]
            own.obj = members.ids.own(number, row.obj)
            members.proxy(number).handle(own, node.tallies[members.window])
            members.leave(number)
        self.run_until(members.now)

    def look_ahead(self, at: int, nodes: Int32s) -> None:
        """Fetch an exchange's records from memory, once its entry among the own ids has come."""
        members, batch = self.members, self.upstream.batch
        own = members.ids.own(nodes[at], batch.at_edge[at].obj)
        members.node(nodes[at]).look_ahead(max(own, 0))
        if self.upstream.has_parent:
            members.node(members.first_parent).look_ahead(max(batch.at_edge[at].obj, 0))

    def spread_purge(self, number: int, obj: int) -> None:
        members = self.members
        if self.upstream.has_parent:
            self.upstream.purge_parent()
        if self.spreads_purges and obj >= 0:
            for other in range(number % members.zones, members.first_parent, members.zones):
                if other != number and members.exists(other):
                    self.drop(other, members.ids.own(other, obj))

    def drop(self, number: int, own: int) -> None:
        if own >= 0:
            node = self.members.enter(number, self.members.window)
            node.contents.copies[own].deleted_s = 0.0
            if node.contents.holds(own):
                node.expire_alone(own, log.PURGED)

    @on_demand
    def run_until(self, time_s: float) -> None:
        """In each instant the nodes' own events come first, and then the posted downloads."""
        members, upstream = self.members, self.upstream
        while True:
            due_s = members.next_event_s()
            if due_s <= instant_end(members.now):
                members.advance_next()
            elif not upstream.posted.is_empty():
                upstream.answer_next()
            elif due_s <= instant_end(time_s):
                members.now = time_s if instant_end(due_s) >= time_s else due_s
            else:
                members.now = time_s
                return

    @native
    def advance(self, time_s: float) -> None:
        self.run_until(time_s)

    @native
    def drop_all(self, number: int, which: Bools) -> None:
        """Purge a node of the objects that `which` marks, by its own ids."""
        for own in range(len(which)):
            contents = self.members.node(number).contents
            if which[own] and (contents.holds(own) or contents.copies[own].deleted_s):
                self.drop(number, own)

    @native
    def drain(self) -> None:
        """Run on until the edges, which must be closed, have no download left."""
        members, number = self.members, 0
        while number < members.first_parent:
            if members.due.contains(number) or self.upstream.unanswered:
                self.run_until(max(members.next_event_s(), members.now))
            else:  # With every ticket answered, an edge that is idle stays so.
                number += 1
