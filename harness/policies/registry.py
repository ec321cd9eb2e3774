"""Finds a policy by what the user typed: a built-in name, an entry point or a file."""

import hashlib
import importlib
import inspect
import pkgutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from harness.core.errors import unknown
from harness.core.params import Params, format_spec, parse_spec
from harness.core.sources import source_digest
from harness.engine.policy import Policy

# A built-in policy is the one class named `a-b` in the module `a_b` of one of these packages.
FAMILIES = ("classic", "offline", "agents")


@dataclass(frozen=True)
class Choice:
    """A policy with its parameters, checked and ready to run."""

    cls: type[Policy]
    params: Params
    name: str
    locator: str
    """What finds the class again: its name, or its file."""
    source_hash: str

    @property
    def label(self) -> str:
        """The name, and the parameters that differ from their defaults."""
        return format_spec(self.name, self.params.changed())

    @property
    def spec(self) -> str:
        """What `--policy` takes."""
        return format_spec(self.locator, self.params.changed())


@cache
def _modules() -> dict[str, str]:
    return {
        module.name.replace("_", "-"): f"harness.policies.{family}.{module.name}"
        for family in FAMILIES
        for module in pkgutil.iter_modules([str(Path(__file__).with_name(family))])
    }


def names() -> list[str]:
    """Every built-in policy, family by family. Imports none of them."""
    return list(_modules())


def built_in(name: str) -> type[Policy]:
    module = importlib.import_module(_modules()[name])
    return next(
        cls
        for _, cls in inspect.getmembers(module, inspect.isclass)
        if issubclass(cls, Policy) and vars(cls).get("name") == name
    )


def choose(policy: "str | Path | type[Any] | Choice") -> Choice:
    """`lru`, `s3fifo:small=0.2` or a class."""
    if isinstance(policy, Choice):
        return policy
    if isinstance(policy, type):
        name = vars(policy).get("name") or policy.__name__
        return Choice(policy, policy.Params.parse(name, {}), name, name, _source_hash(policy))
    locator, settings = parse_spec(str(policy))
    name = locator.lower()
    if name not in _modules():
        raise unknown("policy", locator, names(), "`harness policies` lists them.")
    cls = built_in(name)
    return Choice(cls, cls.Params.parse(name, settings), name, name, _source_hash(cls))


def _source_hash(cls: type) -> str:
    if cls.__module__.startswith("harness."):
        return source_digest(cls.__module__)
    try:
        return hashlib.sha256(inspect.getsource(cls).encode()).hexdigest()[:16]
    except (OSError, TypeError):
        return ""
