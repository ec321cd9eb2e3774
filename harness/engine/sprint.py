"""The replay loop for a world without costs, lifetimes or wake-ups, compiled for one policy.

`World.replay` gives the same counts. Here the policy's hooks are inlined and the other rules are
not even tested for, which makes LRU about 1.5 times as fast for a second of compiling.
"""

from typing import Any

import numpy as np

from harness.engine.codes import EVICTED, HIT, MISS
from harness.engine.compiler import Floats, Int32s
from harness.engine.contents import UTILITY_FRESH
from harness.engine.preloader import LOOK_AHEAD


def sprint(policy: Any, times: Floats, objects: Int32s, worths: Floats, viewers: Int32s) -> None:
    world = policy.cache._world
    contents = world.contents
    hits = evictions = bytes_hit = bytes_missed = 0
    utility = 0.0
    extras = len(times) + len(worths) + len(viewers) > 0
    for i in range(len(objects)):
        world.preloader.fetch(objects[np.uint64(min(i + LOOK_AHEAD, len(objects) - 1))])
        obj = np.int64(objects[np.uint64(i)])
        world.count_request(obj)
        if extras:
            world.now = times[i] if len(times) else world.now
            world.note_columns(obj, i, worths, viewers)
        hit = contents.holds(obj)
        started = world.notices.start(world.training_ns)
        if hit:
            hits += 1
            bytes_hit += contents.size(obj)
            utility += contents.importance(obj) * UTILITY_FRESH
            policy.on_request(obj, HIT)
            policy.on_hit(obj)
            world.notices.stop(started, world.training_ns)
            continue
        bytes_missed += contents.size(obj)
        policy.on_request(obj, MISS)
        world.notices.stop(started, world.training_ns)
        weight = contents.weight(obj)
        if weight > contents.capacity:
            continue
        started = world.decisions.start(world.training_ns)
        admitted = policy.admit(obj)
        if admitted:
            while contents.free < weight:
                victim = world.checked_victim(policy.victim(obj))
                contents.drop(victim)
                evictions += 1
                policy.on_remove(victim, EVICTED)
            contents.free -= weight
        world.decisions.stop(started, world.training_ns)
        if admitted:
            contents.keep(obj, world.now, np.inf)
            policy.on_insert(obj)
    tally = world.tallies[world.window]
    tally.hits += hits
    tally.misses += len(objects) - hits
    tally.downloads += len(objects) - hits
    tally.evictions += evictions
    tally.bytes_requested += bytes_hit + bytes_missed
    tally.bytes_hit += bytes_hit
    tally.bytes_downloaded += bytes_missed
    tally.utility += utility
