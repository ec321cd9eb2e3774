"""Each logged request's location and the copy that it asks for, under a site's configuration."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.core.spool import Spool
from harness.sites.model import Settings, Site
from harness.sites.router import Place, settings_at


@dataclass
class Routes:
    """Without `requests` there is one location, and each object is its own copy."""

    places: list[Place] = field(default_factory=lambda: [Place()])
    requests: Spool | None = None
    """For each logged request: its `location`, an index into `places`; its `copy`, an index into
    `numbers`; its `marks`; and what a parent is `sent`, an index into `sent_urls`."""
    numbers: np.ndarray | None = None
    counts: list[int] = field(default_factory=list)
    """How many requests each location has."""
    objects: np.ndarray | None = None
    """For each copy, the first object of the trace that asked for it."""
    siblings: np.ndarray | None = None
    """For each copy, the first copy with the same key and the one after the last."""
    doubts: Counter[tuple[str, str]] = field(default_factory=Counter)
    sent_urls: list[str] = field(default_factory=list)
    """What a parent with its own configuration is asked for, if that is not the logged URL."""

    def column(self, name: str, rows: slice, otherwise: Any) -> Any:
        """A column of `requests`, with copies by their own numbers."""
        if self.requests is None or (name == "sent" and not self.sent_urls):
            return otherwise
        values = self.requests.read(rows.start, rows.stop, [name])[name]
        return self.numbers[values] if name == "copy" and self.numbers is not None else values

    def settings(self, site: Site) -> list[Settings]:
        blocks = list(site.blocks())
        return [settings_at(site, place, blocks) for place in self.places]

    def names(self, site: Site) -> list[str]:
        """What reports call each location."""
        blocks = [
            f"{next(iter(server.names), '')} {getattr(block, 'match', '')}".strip() or server.at
            for server in site.server
            for block in (server, *server.locations())
        ]
        return [
            blocks[place.block]
            if place.block >= 0
            else ", ".join(filter(None, (site.location[at].name for at in place.overlays)))
            or "all other requests"
            for place in self.places
        ]
