"""Downloads: the queue for a place, the latency, and transfers that share the backhaul."""

import math
from typing import Annotated

import numpy as np

from harness.core.rules import Rules
from harness.engine.compiler import compiled, python, record
from harness.engine.heap import Heap
from harness.engine.slab import Slab

DOWNLOAD = record(
    obj=np.int32,
    next=np.int32,
    window=np.int32,
    first_waiter=np.int32,
    serial=np.int64,
    size=np.float64,
    asked_s=np.float64,
    lifetime_s=np.float64,
    starts_s=np.float64,
    awaited=np.bool_,
    cancelled=np.bool_,
)


@compiled(boundscheck=False)
class Network(Slab):
    """Each row is a download.

    Those not yet transferring form one list from `first` to `last`, in the order asked: first
    those in their latency, then, from `first_queued`, those without a place.

    All transfers run at the same `rate`. So one counter, `served`, holds the bytes that a transfer
    running all along would have had by `clock_s`, and a transfer ends when `served` reaches its key
    in `transfers`. Re-sharing changes the rate and no key.
    """

    rows: Annotated[np.ndarray, DOWNLOAD]
    transfers: Heap
    arrived: Heap
    latency_s: float
    backhaul: float
    link: float
    transfers_take_time: bool
    free_places: int
    asked: int
    first: int
    first_queued: int
    last: int
    served: float
    clock_s: float
    rate: float
    transfer_ends_s: float

    def __init__(self, rules: Rules) -> None:
        self.latency_s = rules.fetch_latency
        self.backhaul, self.link = rules.backhaul or math.inf, rules.link or math.inf
        self.transfers_take_time = bool(rules.backhaul or rules.link)
        self.free_places = rules.max_downloads or 2**62
        self.transfer_ends_s = math.inf

    @python
    def grow(self) -> None:
        super().grow()
        self.transfers.resize(len(self.rows))
        self.arrived.resize(len(self.rows))

    def next_event_s(self) -> float:
        if self.first != self.first_queued:
            return min(self.rows[self.first].starts_s, self.transfer_ends_s)
        return self.transfer_ends_s

    def ask(self, size: int, now: float) -> int:
        """Start a download, or queue it. The caller fills in what the network does not use."""
        row = self.take()
        download = self.rows[row]
        self.asked += 1
        download.serial, download.size, download.asked_s = self.asked, size, now
        download.cancelled, download.starts_s = False, now + self.latency_s
        if self.free_places > 0:
            self.free_places -= 1
            if self.latency_s == 0 and self.transfers_take_time:
                self._transfer(row, now)
                return row
        elif self.first_queued == 0:
            self.first_queued = row
        if self.first:
            self.rows[self.last].next = row
        else:
            self.first = row
        self.last = row
        return row

    def collect(self, now: float, horizon_s: float) -> int:
        """Gather what ends by `horizon_s`. Returns the first that was asked for, or 0."""
        earliest = 0
        while self.transfer_ends_s <= horizon_s:
            self.served, self.clock_s = max(self.served, self.transfers.top_key()), now
            earliest = self._arrive(self.transfers.pop(), earliest)
            self._reshare()
        while self.first != self.first_queued and self.rows[self.first].starts_s <= horizon_s:
            row = self.first
            self.first = self.rows[row].next
            if self.rows[row].cancelled:
                self.give_back(row)
            elif self.transfers_take_time:
                self._transfer(row, now)
            else:
                earliest = self._arrive(row, earliest)
        return earliest

    def next_arrival(self) -> int:
        """The rest of what `collect` gathered, in the order asked; then 0."""
        return self.arrived.pop() if self.arrived.count else 0

    def finish(self, row: int, now: float) -> None:
        """Forget a download that has arrived."""
        self.give_back(row)
        self._pass_place_on(now)

    def cancel(self, row: int, now: float) -> None:
        """Stop a download that has a place."""
        if self.transfers.contains(row):
            self._catch_up(now)
            self.transfers.remove(row)
            self._reshare()
            self.give_back(row)
        else:
            self.rows[row].cancelled = True
        self._pass_place_on(now)

    def _arrive(self, row: int, earliest: int) -> int:
        """The earliest stays out of the heap, since it is nearly always alone."""
        if earliest == 0:
            return row
        if self.rows[row].serial < self.rows[earliest].serial:
            row, earliest = earliest, row
        self.arrived.set(row, 0.0, self.rows[row].serial)
        return earliest

    def _pass_place_on(self, now: float) -> None:
        if self.first_queued:
            download = self.rows[self.first_queued]
            download.starts_s = now + self.latency_s
            self.first_queued = download.next
        else:
            self.free_places += 1

    def _transfer(self, row: int, now: float) -> None:
        self._catch_up(now)
        self.transfers.set(row, self.served + self.rows[row].size, self.rows[row].serial)
        self._reshare()

    def _catch_up(self, now: float) -> None:
        # Starting from zero whenever the backhaul is idle keeps the counter precise.
        busy = self.transfers.count > 0
        self.served = self.served + (now - self.clock_s) * self.rate if busy else 0.0
        self.clock_s = now

    def _reshare(self) -> None:
        if self.transfers.count == 0:
            self.transfer_ends_s = math.inf
            return
        self.rate = min(self.link, self.backhaul / self.transfers.count)
        self.transfer_ends_s = self.clock_s + (self.transfers.top_key() - self.served) / self.rate
