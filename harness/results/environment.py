"""The versions and hardware that a run's timings depend on."""

import os
import platform
import re
import sys
from functools import cache
from pathlib import Path

import harness


@cache
def _processor() -> str:
    try:
        found = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    except OSError:
        found = None
    return found[1] if found else platform.processor() or platform.machine()


def describe_environment() -> dict[str, str]:
    libraries = [name for name in ("numpy", "numba", "duckdb", "torch") if name in sys.modules]
    return {
        "harness": harness.__version__,
        "python": platform.python_version(),
        **{name: str(sys.modules[name].__version__) for name in libraries},
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cores": str(os.cpu_count()),
    }
