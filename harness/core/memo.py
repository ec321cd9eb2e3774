"""Keeps what was worked out from a trace for as long as that trace lives."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class _Memo(dict[Hashable, Any]):
    def __reduce__(self) -> Any:
        """A copy of its owner starts afresh, since these values may hold open files."""
        return _Memo, ()


def memo_of(owner: object) -> dict[Hashable, Any]:
    memo: _Memo = vars(owner).setdefault("_memo", _Memo())
    return memo


def remembered(owner: object, key: Hashable, make: Callable[[], Value]) -> Value:
    if key not in (memo := memo_of(owner)):
        memo[key] = make()
    value: Value = memo[key]
    return value
