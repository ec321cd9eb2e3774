import copy
import os
from types import SimpleNamespace

from harness.core.memo import remembered


def test_a_value_is_made_once_for_its_owner_and_anew_for_a_copy_or_a_forked_process(monkeypatch):
    owner = SimpleNamespace()
    assert [remembered(owner, "key", lambda n=n: n) for n in (1, 2)] == [1, 1]
    assert remembered(copy.copy(owner), "key", lambda: 3) == 3
    assert remembered(owner, "key", lambda: 4) == 1
    monkeypatch.setattr(os, "getpid", lambda: -1)
    assert remembered(owner, "key", lambda: 5) == 5
