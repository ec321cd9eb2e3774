"""What a decision earns: a column of the engine's score, or a user's function of the step."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.core.errors import InputError, unknown
from harness.engine.cache import Cache
from harness.engine.node import OUTCOMES, TALLY, origin_traffic
from harness.policies.bases.observing import ObservingPolicy

# Each reward is a column of the engine's score, and its sign.
REWARDS = {
    "hits": ("hits", 1),
    "bytes": ("bytes_hit", 1),
    "utility": ("utility", 1),
    "wait": ("total_wait_s", -1),
}
_AS_COUNTED = (
    *(*OUTCOMES, "neighbour_hits", "parent_hits"),
    *("bytes_requested", "bytes_written", "downloads", "evictions"),
)
_COLUMNS = TALLY.names or ()
_FLOATS = [index for index, name in enumerate(_COLUMNS) if TALLY[name].kind == "f"]


@dataclass(frozen=True, kw_only=True)
class Step:
    """One decision, and all that happened until the next. Counts are named as a run's metrics."""

    action: Any
    """None for the one step of an edge that had no decision in a whole episode."""
    row_objects: list[int]
    """The objects in the rows of the observation that was acted on."""
    obj: int | None
    """The newcomer, or None for a placement."""
    dropped: int | None
    """The newcomer if it was declined, and otherwise its first victim. None for a placement."""
    requests: list[int]
    """The object of each request, in order."""
    hit_objects: list[int]
    """The same for the requests that found their object cached."""
    elapsed_s: float

    hits: int
    delayed_hits: int
    misses: int
    interrupted: int
    neighbour_hits: int
    parent_hits: int
    hit_bytes: int
    bytes_requested: int
    bytes_written: int
    downloads: int
    evictions: int
    origin_requests: int
    origin_bytes: int
    utility: float
    total_wait_s: float

    policy: ObservingPolicy = field(repr=False)
    """The instance that makes the observations."""

    @property
    def cache(self) -> Cache:
        return self.policy.cache

    @property
    def kept(self) -> bool:
        return self.obj is None or self.dropped != self.obj

    def count(self, obj: int | None) -> int:
        """How many of the requests were for `obj`."""
        return 0 if obj is None else self.requests.count(obj)


Reward = str | Callable[[Step], float]


def check_reward(reward: Any) -> None:
    if not callable(reward):
        if not (isinstance(reward, str) and reward in REWARDS):
            cure = f"Choose from {', '.join(REWARDS)}, or give a function of the step."
            raise unknown("reward", str(reward), REWARDS, cure)
        return
    try:
        inspect.signature(reward).bind(None)
    except TypeError:
        raise _fault(reward, "must take one argument, the step") from None
    except ValueError:  # It has no signature to read.
        pass


class Meter:
    """Reads the rewards of one episode, which begins when the meter is made."""

    def __init__(self, policy: ObservingPolicy, reward: Reward) -> None:
        self._policy, self._reward, self._usage = policy, reward, policy._usage
        self._tallies = policy.cache._node.tallies
        self._at_start = self._before = self._totals()
        if callable(reward):
            self._then_s = policy.cache.now
            self._usage.grow_log()
        else:
            name, self._sign = REWARDS[reward]
            self._column, self._earned = self._tallies[name], self._before[name]

    def earned(self, action: Any, objects: list[int]) -> float:
        """The reward of the last decision, which was `action` on the rows of `objects`."""
        if callable(self._reward):
            return _call(self._reward, self._step(action, objects))
        before, self._earned = self._earned, self._column.sum().item()
        return float(self._sign * (self._earned - before))

    def outcomes(self) -> dict[str, int]:
        """How the episode's requests have fared so far."""
        totals = self._totals()
        return {key: totals[key] - self._at_start[key] for key in OUTCOMES}

    def _totals(self) -> dict[str, Any]:
        """All windows are summed, since a wait or an interruption is booked to an earlier one."""
        words = self._tallies.view(np.int64).reshape(len(self._tallies), -1)
        totals = words.sum(0).tolist()
        for index in _FLOATS:
            totals[index] = words[:, index].view(np.float64).sum().item()
        return dict(zip(_COLUMNS, totals, strict=True))

    def _step(self, action: Any, objects: list[int]) -> Step:
        usage, totals, now = self._usage, self._totals(), self._policy.cache.now
        gained = {key: value - self._before[key] for key, value in totals.items()}
        requests, were_hits = usage.log[: usage.logged], usage.log_hits[: usage.logged]
        elapsed_s, self._before, self._then_s, usage.logged = now - self._then_s, totals, now, 0
        has_newcomer = not (self._policy.decides_in_slots or action is None)
        origin_requests, origin_bytes = origin_traffic(gained)
        return Step(
            action=action,
            row_objects=objects,
            obj=objects[0] if has_newcomer else None,
            dropped=objects[min(action, len(objects) - 1)] if has_newcomer else None,
            requests=requests.tolist(),
            hit_objects=requests[were_hits].tolist(),
            elapsed_s=elapsed_s,
            **{key: gained[key] for key in (*_AS_COUNTED, "utility", "total_wait_s")},
            hit_bytes=gained["bytes_hit"],
            origin_requests=origin_requests,
            origin_bytes=origin_bytes,
            policy=self._policy,
        )


def _call(reward: Callable[[Step], float], step: Step) -> float:
    try:
        answer = reward(step)
    except Exception as error:
        raise _fault(reward, f"failed: {type(error).__name__}: {error}", error) from error
    try:
        if not isinstance(answer, str) and math.isfinite(value := float(answer)):
            return value
    except (TypeError, ValueError, OverflowError):
        pass
    raise _fault(reward, f"gave {answer!r}; it must return a finite number")


def _fault(reward: Any, what: str, error: Exception | None = None) -> InputError:
    """Names the line of the function that raised `error`, or else the function's first line."""
    function = getattr(reward, "func", reward)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    place = f"{code.co_filename}:{code.co_firstlineno}: " if code else ""
    entry = error.__traceback__ if error else None
    while code and entry:
        if entry.tb_frame.f_code.co_filename == code.co_filename:
            place = f"{code.co_filename}:{entry.tb_lineno}: "
        entry = entry.tb_next
    return InputError(f"{place}the reward function {what.rstrip('.')}.")
