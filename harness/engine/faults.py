"""Turns whatever went wrong in a policy into one line that points at the policy's own code."""

import inspect
import re
import traceback
from pathlib import Path

from numba.core.errors import NumbaError

from harness.core.errors import PolicyError
from harness.engine.codes import Violation

_PACKAGE = Path(__file__).resolve().parents[1]
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


def describe_fault(cls: type, name: str, error: BaseException, request: int) -> PolicyError:
    when = f"at request {request:,}" if request else "before the first request"
    hook = error.args[1] if isinstance(error, Violation) and len(error.args) > 1 else None
    path, line = _definition(cls, hook)
    text = _COLOURS.sub("", str(error))
    if isinstance(error, NumbaError):
        for file, number in re.findall(r'File "(.+?)", line (\d+)', text):
            line = int(number) if Path(file).name == Path(path).name else line
        reasons = [s for s in map(str.strip, text.splitlines()) if s and "pipeline" not in s]
        cause = f"it cannot be compiled ({reasons[0]}); mend it, or mark the method @python"
    else:
        for frame in traceback.extract_tb(error.__traceback__):
            line = frame.lineno or line if frame.filename == path else line
        cause = error.args[0] if isinstance(error, Violation) else f"{type(error).__name__}: {text}"
    cause = " ".join(cause.split()).rstrip(".: ")
    return PolicyError(f"{path}:{line}: policy {name} failed {when}: {cause}.")


def _definition(cls: type, hook: str | None) -> tuple[str, int]:
    """Where a hook is defined, or else the class's first method."""
    members = [getattr(cls, hook)] if hook else []
    members += [member for base in cls.__mro__ for member in vars(base).values()]
    codes = [inspect.unwrap(m).__code__ for m in members if inspect.isfunction(m)]
    own = [code for code in codes if _PACKAGE not in Path(code.co_filename).parents]
    code = (own or codes)[0]
    return code.co_filename, code.co_firstlineno
