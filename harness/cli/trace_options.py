"""The flags that say how a trace is read and filtered, for every command that opens one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from harness.traces.options import FILTERS, TraceOptions

TraceSpec = Annotated[
    str,
    typer.Option(
        "--trace",
        metavar="TRACE",
        help="A stored name, a file, a TOML recipe, or movielens, tencent or zipf[:k=v,...].",
    ),
]


def _flag(name: str) -> Any:
    """Values stay text, so that `TraceOptions` checks a flag as it checks a spec."""
    flag = "--" + name.replace("_", "-")
    help = TraceOptions.model_fields[name].description
    panel = "Filters" if name in FILTERS else "Reading a file"
    if name in ("header", "skip_bad_rows"):
        switch = "--header/--no-header" if name == "header" else flag
        return Annotated[bool | None, typer.Option(switch, help=help, rich_help_panel=panel)]
    return Annotated[str | None, typer.Option(flag, help=help, rich_help_panel=panel)]


FLAGS = {name: _flag(name) for name in TraceOptions.model_fields}


def with_trace_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every reading and filter flag.

    The command declares a keyword parameter `trace_options`, and gets in it the flags that were
    given, ready for `open_trace(trace, **trace_options)`.
    """

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in FLAGS}
        given = {name: value for name, value in flags.items() if value is not None}
        command(**arguments, trace_options=given)

    signature = inspect.signature(command, eval_str=True)
    parameters = [item for item in signature.parameters.values() if item.name != "trace_options"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in FLAGS.items()
    ]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {item.name: item.annotation for item in parameters}
    return wrapper
