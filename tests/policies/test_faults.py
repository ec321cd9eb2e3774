"""A policy that goes wrong in a replay is told its own line and the request."""

import pytest

from harness.core.errors import PolicyError
from tests.policies.support import held, play

TEMPLATE = """\
import numpy as np
import harness
{decorator}
class Mine(harness.Policy):
    marks: harness.Ints
    def setup(self):
        self.marks = np.zeros(2, np.int64)
    def on_hit(self, obj):
        self.marks[0] = obj
        {on_hit}
    def admit(self, obj):
        {admit}
    def victim(self, incoming):
        {victim}
"""
SOUND = {"decorator": "", "on_hit": "pass", "admit": "return True", "victim": "return incoming - 1"}


def fault(tmp_path, **lines):
    path = tmp_path / "mine.py"
    path.write_text(TEMPLATE.format(**SOUND | lines))
    with pytest.raises(PolicyError) as caught:
        play(path, "abccd", 1)
    assert "\n" not in str(caught.value)
    return str(caught.value).removeprefix(f"{path}:")


@pytest.mark.parametrize(
    ("lines", "start", "words"),
    [
        ({"on_hit": "{}[obj]"}, "10: policy Mine failed at request 4", "KeyError: 2"),
        ({"on_hit": "np.zeros(2).reshape(3)"}, "10: policy Mine failed at request 4", "ValueError"),
        ({"on_hit": "raise SystemExit"}, "10: policy Mine failed at request 4", "SystemExit"),
        ({"on_hit": "self.cache.size(3)"}, "10: policy Mine failed at request 4", "not been"),
        ({"on_hit": "self.cache.evict(obj)"}, "10: policy Mine failed at request 4", "on_wake"),
        ({"on_hit": "self.cache.free = 9"}, "10: policy Mine failed at request 4", "no setter"),
        ({"on_hit": "self.cache = {}"}, "10: Mine sets self.cache", "another name"),
        ({"on_hit": "self.events = obj"}, "10: Mine sets self.events", "another name"),
        ({"on_hit": "self.role = 'bound'"}, "10: Mine sets self.role", "another name"),
        ({"admit": "pass"}, "11: policy Mine failed at request 1", "True or False"),
        ({"victim": "pass"}, "13: policy Mine failed at request 2", "an object's id"),
        ({"victim": "return 'a'"}, "13: policy Mine failed at request 2", "an object's id"),
        ({"victim": "return 2**70"}, "13: policy Mine failed at request 2", "an object's id"),
        ({"victim": "return 0"}, "13: policy Mine failed at request 3", "0, which is not cached"),
        ({"victim": "return -5"}, "13: policy Mine failed at request 2", "not cached"),
    ],
)
def test_a_python_policy(lines, start, words, tmp_path):
    message = fault(tmp_path, **lines)
    assert message.startswith(start)
    assert words in message
    assert held("lru", "abcad", 2) == "ad"


@pytest.mark.parametrize(
    ("lines", "start", "words"),
    [
        ({"on_hit": "self.marks[obj] = 1"}, "10: policy Mine failed at request 4", "IndexError"),
        ({"on_hit": "self.cache.size(3)"}, "10: policy Mine failed at request 4", "not been"),
        ({"on_hit": "self.marks[0] = self.typo"}, "10: policy Mine failed before", "'typo'"),
        ({"on_hit": "np.zeros(obj)"}, "10: policy Mine failed before", "arrays and lists in setup"),
        ({"victim": "pass"}, "1", "return a value on every path"),
        ({"victim": "return 0"}, "13: policy Mine failed at request 3", "not cached"),
    ],
)
def test_a_compiled_policy(lines, start, words, tmp_path):
    message = fault(tmp_path, decorator="@harness.compiled", **lines)
    assert message.startswith(start), message
    assert words in message
