"""What the replays of one cache and of a network share: pauses, observers, time and faults."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Generic, TypeVar

from harness.core import progress
from harness.core.errors import InputError
from harness.core.rules import Rules
from harness.engine.codes import Violation
from harness.engine.faults import describe_fault
from harness.engine.feeding import Clock, Feeder
from harness.engine.observers import Dispatcher, Observer
from harness.engine.policy import Policy
from harness.jit.decorators import working_ns

Result = TypeVar("Result")


class Stepped(ABC, Generic[Result]):
    """Call `feed` any number of times, and then `finish`. Pausing changes no count.

    The `observers` are given every request's outcome once it is settled, the warm-up included.
    """

    policy: Policy
    """In a network, that of the busiest edge."""
    _clock: Clock

    def __init__(self, requests: int, rules: Rules, observers: Sequence[Observer]) -> None:
        self.requests, self._replay_ns = requests, 0
        self._dispatcher = Dispatcher(rules, observers) if observers else None
        self._feeder: Feeder | None = None
        self._result: Result | None = None

    @property
    def policies(self) -> list[Policy]:
        """Those of all the edges."""
        return [self.policy]

    @property
    def is_replayed(self) -> bool:
        """False for a bound that is calculated instead. It is fed no request."""
        return self.policy.solved_hits is None

    @property
    def served(self) -> int:
        """How many logged requests have been served so far."""
        return self._feeder.served if self._feeder else 0

    def feed(self, until_s: float = math.inf, *, requests: int | None = None) -> int:
        """Serve the requests that come before `until_s`, but at most `requests`, and count them.

        `until_s` is on the replay's clock, as `cache.now` is. That clock stops at the last request
        served: what falls due after it happens in the next call.
        """
        last = self.requests if requests is None else self.served + requests
        count = sum(self._steps(until_s, last, may_pause=True))
        if self._dispatcher:
            self._dispatcher.send_settled(self._clock.now)
        return count

    def finish(self) -> Result:
        """Serve the remaining requests, let their downloads end, and return the score."""
        if self._result is None:
            if self.is_replayed:
                name = self.policy.name or type(self.policy).__name__
                with progress.task(name, self.requests - self.served) as advance:
                    for count in self._steps(math.inf, self.requests, may_pause=False):
                        advance(count)
                with self._running_policy():
                    self._end()
                if self._dispatcher:
                    self._dispatcher.send_rest()
            self._result = self._score()
        return self._result

    def rehearse(self) -> None:
        """Serve one request and end, which compiles all the code that a whole replay needs."""
        if self.feed(requests=1):
            self._end()

    def _steps(self, until_s: float, last: int, may_pause: bool) -> Iterator[int]:
        if not self.is_replayed:
            return
        with self._running_policy():
            self._feeder = self._feeder or self._make_feeder(may_pause)
        steps = self._feeder.steps(until_s, last)
        while True:
            with self._running_policy():
                count = next(steps, 0)
            if not count:
                return
            if self._dispatcher and self._dispatcher.is_due:
                self._dispatcher.send_settled(self._clock.now)
            yield count

    @contextmanager
    def _running_policy(self) -> Iterator[None]:
        """Count the block as replay time, and turn a policy's fault in it into a message."""
        started_ns = working_ns()
        try:
            yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            cls, request = self._running()
            if cls.__module__.startswith("harness.") and not isinstance(error, Violation):
                raise
            name = cls.name or cls.__name__
            raise describe_fault(cls, name, error, request, self._again_with) from error
        finally:
            self._replay_ns += working_ns() - started_ns

    @abstractmethod
    def _make_feeder(self, may_pause: bool) -> Feeder: ...

    @abstractmethod
    def _end(self) -> None:
        """Tell the policies that the trace has ended, and finish the downloads."""

    @abstractmethod
    def _score(self) -> Result: ...

    @abstractmethod
    def _running(self) -> tuple[type[Policy], int]:
        """The policy that ran last, and the requests that it has had."""

    @abstractmethod
    def _again_with(self, policy: type[Policy]) -> Result:
        """The whole replay anew, with this class in place of the one that ran last."""
