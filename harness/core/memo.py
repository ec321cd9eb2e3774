"""Keeps what was worked out from a trace for as long as that trace lives."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class _Memo(dict[Hashable, Any]):
    """A copy of its owner starts afresh: it may be changed, and these values may hold files."""

    owner_id = 0

    def __reduce__(self) -> Any:
        return _Memo, ()


def memo_of(owner: object) -> dict[Hashable, Any]:
    memo: _Memo | None = vars(owner).get("_memo")
    if memo is None or memo.owner_id != id(owner):
        vars(owner)["_memo"] = memo = _Memo()
        memo.owner_id = id(owner)
    return memo


def remembered(owner: object, key: Hashable, make: Callable[[], Value]) -> Value:
    if key not in (memo := memo_of(owner)):
        memo[key] = make()
    value: Value = memo[key]
    return value
