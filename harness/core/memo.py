"""Keeps what was worked out from a trace for as long as that trace lives."""

import os
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class _Memo(dict[Hashable, Any]):
    """A copy of its owner starts afresh, also in a forked process: the copy may be changed, and
    these values may hold open files."""

    owner: tuple[int, int] | None = None

    def __reduce__(self) -> Any:
        return _Memo, ()


def memo_of(owner: object) -> dict[Hashable, Any]:
    memo: _Memo | None = vars(owner).get("_memo")
    identity = id(owner), os.getpid()
    if memo is None or memo.owner != identity:
        vars(owner)["_memo"] = memo = _Memo()
        memo.owner = identity
    return memo


def remembered(owner: object, key: Hashable, make: Callable[[], Value]) -> Value:
    if key not in (memo := memo_of(owner)):
        memo[key] = make()
    value: Value = memo[key]
    return value
