"""libcachesim's learned policies as plug-ins, so that a league table can list them.

Each hands the whole trace to `peer.py` in a process of its own and reports the hits that come
back. That needs `ideal` rules, unit sizes and no warm-up, and gives no other measure.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from harness import InputError, Policy, Rules

RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


class _Peer(Policy):
    offline = True  # Only to be given the trace: the peer's policies are online.
    peer_class = ""

    def setup(self) -> None:
        cache = self.cache
        plain = Rules(time_scale=cache.rules.time_scale, unit_sizes=True)
        if cache.rules != plain or cache.warmup_requests or "lifetime" in cache.columns:
            raise InputError(f"{self.name} needs --rules ideal --unit-sizes --warmup 0.")
        objects = self.future.objects
        records = np.zeros(len(objects), RECORD)
        records["time"], records["id"], records["size"] = np.arange(len(objects)), objects + 1, 1
        following = self.future.next_request.astype(np.int64)
        records["next"] = np.where(following < len(objects), following + 1, -1)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "trace.oracleGeneral")
            records.tofile(path)
            script = Path(__file__).with_name("peer.py")
            command = [sys.executable, str(script), str(path), self.peer_class, str(cache.capacity)]
            printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        hit_rate = json.loads(printed.splitlines()[-1])["hit_rate"]
        self.solved_hits, self.role = round(hit_rate * len(objects)), "online"

    def victim(self, incoming: int) -> int:
        raise AssertionError("a policy that sets solved_hits is not replayed")


class ThreeL(_Peer):
    name, peer_class = "libcachesim-3l", "ThreeLCache"


class Lrb(_Peer):
    name, peer_class = "libcachesim-lrb", "LRB"


class Lhd(_Peer):
    name, peer_class = "libcachesim-lhd", "LHD"


class Cacheus(_Peer):
    name, peer_class = "libcachesim-cacheus", "Cacheus"
