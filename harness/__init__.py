"""A trace-replay benchmark for edge-cache policies.

Each name here is imported when first used, so that the command line starts quickly.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "core.errors": "InputError PolicyError",
    "core.params": "Params param",
    "core.rules": "Rules",
    "core.trace": "ArrayTrace Trace",
    "engine.cache": "Cache",
    "engine.codes": "DELAYED_HIT EVICTED EXPIRED HIT MISS",
    "engine.compiler": "Bools Floats Int32s Ints Struct compiled kernel python",
    "engine.heap": "Heap",
    "engine.policy": "Policy",
    "experiments.replay": "replay",
    "policies.parts.pool": "Pool",
    "policies.parts.queues": "Queues",
    "policies.parts.rng": "Rng",
    "results.run": "Run",
    "traces": "open_trace",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'harness' has no attribute {name!r}")
    return getattr(importlib.import_module(f"harness.{_MODULE_OF[name]}"), name)
