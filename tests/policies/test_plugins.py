"""Users' own policies: how they are found, and what is said when they cannot be."""

import pickle
import shutil
import sys
from collections import OrderedDict
from pathlib import Path

import pytest

import harness
from harness.policies.registry import choose
from tests.policies.support import held, letters

NEWEST = """\
class Newest:
    def setup(self):
        self.cached = []

    def victim(self, incoming):
        return self.cached[-1]

    def on_insert(self, obj):
        self.cached.append(obj)

    def on_remove(self, obj, cause):
        self.cached.remove(obj)
"""
PICKY = """\
import harness
class Picky(Newest):
    class Params(harness.Params):
        below: int = harness.param(9, "Ids that it admits.", ge=0)
    def admit(self, obj):
        return obj < self.params.below
"""
REPLAY = "replay --trace zipf:objects=20,requests=200 --capacity 3 --json --policy"


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(text, name="mine.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return name

    return write


def test_a_plain_class_in_a_file_is_replayed_under_the_files_name(write, cli):
    run = cli(REPLAY, write(NEWEST)).json()["runs"][0]
    assert (run["policy"], run["policy_spec"]) == ("mine", "mine.py")
    assert held("mine.py", "abcd", 2) == "ad"
    assert not choose("mine.py").cls.__module__.startswith("harness.")


@pytest.mark.parametrize(
    "text",
    [
        b"\xef\xbb\xbf" + NEWEST.replace("\n", "\r\n").encode(),
        b"# coding: latin-1\n# caf\xe9\n" + NEWEST.encode(),
        "from __future__ import annotations\nimport dataclasses\n@dataclasses.dataclass\n" + NEWEST,
        "from harness.policies.classic.lru import Lru\nclass Node: pass\n" + NEWEST,
        NEWEST + "if __name__ == '__main__':\n    raise SystemExit(3)\n",
        NEWEST.replace("setup", "__init__"),
    ],
)
def test_a_file_works_as_people_write_it(text, write):
    assert held(write(text, "my folder/my-policy.py"), "abcd", 2) == "ad"


@pytest.mark.parametrize("spec", ["mine.py:Picky:below=1", "mine.py:Picky,below=1"])
def test_one_of_several_classes_is_picked_by_name_and_takes_parameters(spec, write):
    write(NEWEST + PICKY)
    choice = choose(spec)
    assert (choice.label, choice.spec) == ("Picky:below=1", "mine.py:Picky:below=1")
    assert held(choice.spec, "abcd", 2) == "a"
    assert choice.source_hash != choose("mine.py:Newest").source_hash


def test_a_parameter_that_ends_in_py_does_not_make_a_file_of_a_name():
    with pytest.raises(harness.InputError, match="s3fifo: small"):
        choose("s3fifo:small=x.py")


def test_a_users_policy_cannot_take_the_name_of_ours(write):
    assert choose(write(NEWEST, "lru.py")).name == "user-lru"


def test_editing_the_file_or_a_neighbour_that_it_imports_changes_the_hash_and_the_result(write):
    write(NEWEST, "base.py")
    write("from base import Newest\n" + PICKY)
    before = choose("mine.py")
    write(NEWEST.replace("[-1]", "[0]"), "base.py")
    after = choose("mine.py")
    assert (held(before, "abcd", 2), held(after, "abcd", 2)) == ("ad", "cd")
    write("from base import Newest\n" + PICKY.replace("9", "8"))
    assert len({before.source_hash, after.source_hash, choose("mine.py").source_hash}) == 3


def test_two_folders_may_each_have_a_neighbour_of_the_same_name(write):
    for folder, index in (("one", "[-1]"), ("two", "[0]")):
        write(NEWEST.replace("[-1]", index), f"{folder}/base.py")
        write("from base import Newest\n" + PICKY, f"{folder}/mine.py")
    assert [held(f"{folder}/mine.py", "abcd", 2) for folder in ("one", "two")] == ["ad", "cd"]


def test_a_choice_reaches_a_worker_that_lacks_the_file(write):
    write(NEWEST, "here/base.py")
    choice = choose(write("from base import Newest\n" + PICKY, "here/mine.py") + ":below=1")
    message = pickle.dumps(choice)
    shutil.rmtree("here")
    copy = pickle.loads(message)
    assert (copy.spec, copy.label) == (choice.spec, choice.label)
    assert copy.source_hash == choice.source_hash
    assert held(copy, "abcd", 2) == "a"


def test_an_installed_package_offers_a_policy_by_entry_point(write, cli, monkeypatch, tmp_path):
    write(NEWEST, "site/their_package.py")
    write("Name: theirs\nVersion: 1\n", "site/theirs-1.dist-info/METADATA")
    entries = "[harness.policies]\nnewest = their_package:Newest\nbroken = their_package:Gone\n"
    write(entries, "site/theirs-1.dist-info/entry_points.txt")
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert cli(REPLAY, "newest").json()["runs"][0]["policy"] == "newest"
    assert 'did you mean "newest"' in cli(REPLAY, "newst").err
    listing = cli("policies --json")
    assert listing.json()["policies"][-1]["name"] == "newest"
    assert "broken is left out" in listing.err


def test_a_class_is_passed_to_replay_whether_or_not_it_derives_from_policy():
    scope = {"__name__": "notebook"}
    exec(NEWEST, scope)
    derived = type("Derived", (scope["Newest"], harness.Policy), {"__module__": "notebook"})
    runs = harness.replay(letters("abcad"), [scope["Newest"], derived], 2, store=False)
    assert [(run.policy, run.hits) for run in runs] == [("Newest", 1), ("Derived", 1)]
    exec(NEWEST.replace("[-1]", "[0]"), scope)
    assert choose(scope["Newest"]).source_hash != runs[0].policy_hash


def test_an_instance_or_a_dict_subclass_is_refused():
    class Ordered(OrderedDict):
        def victim(self, incoming):
            return next(iter(self))

    with pytest.raises(harness.InputError, match="a name, a file or a class"):
        choose(object())
    with pytest.raises(harness.InputError, match="derives from a built-in type"):
        choose(Ordered)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (NEWEST.replace("incoming):", "incoming)"), 5, "SyntaxError"),
        ("import os\nimport no_such_module\n", 2, "No module named 'no_such_module'"),
        ("import sys\n\nsys.exit(1)\n", 3, "__main__"),
        (NEWEST.encode("utf-16"), 1, "cannot be loaded"),
        ("", 1, "no policy in this file"),
        (NEWEST.replace("on_insert", "on_inserts"), 8, 'did you mean "on_insert"'),
        (NEWEST.replace("on_insert", "onInsert"), 8, 'did you mean "on_insert"'),
        (NEWEST.replace("on_remove", "on_evict"), 11, "on_evict(), which is no hook"),
        (NEWEST.replace("victim", "evict"), 2, "has no victim"),
        (NEWEST.replace("obj, cause", "obj"), 11, "def on_remove(self, obj, cause)"),
        (NEWEST.replace("return", "yield"), 5, "def victim(self, incoming)"),
        (NEWEST.replace("setup(self", "__init__(self, size"), 2, "self.cache.capacity"),
        (NEWEST + "    class Params: pass\n", 2, "harness.Params"),
    ],
)
def test_a_mistake_in_the_file_gets_one_line_that_points_at_it(text, line, words, write, cli):
    code, out, err = cli(REPLAY, write(text))
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert f"mine.py:{line}: " in err
    assert words in err


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("gone.py", "gone.py is not a file"),
        ("mine.py", "several policies (Newest, Picky); pick one, as in mine.py:Newest"),
        ("mine.py:Piky", 'did you mean "Picky"'),
        ("mine.py:Picky:belw=1", 'did you mean "below"'),
        ("mine.py:Picky:below=-1", "greater than or equal to 0"),
        ("mine", "must end in .py"),
    ],
)
def test_a_mistake_in_the_spec_names_the_cure(spec, words, write, cli):
    write(NEWEST + PICKY)
    code, _, err = cli(REPLAY, spec)
    assert code == 2
    assert words in err


def test_a_helper_that_the_class_calls_is_not_taken_for_a_misspelt_hook(write):
    helper = "    def victims(self):\n        return self.cached\n"
    assert held(write(NEWEST.replace("cached[", "victims()[") + helper), "abcd", 2) == "ad"
