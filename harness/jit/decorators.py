"""`@compiled`, and the marks that say where a method runs."""

import contextlib
import functools
import inspect
import os
import time
import uuid
from collections.abc import Callable, Collection
from types import FunctionType
from typing import Any, NamedTuple, TypeVar, overload

import numba
from numba.core import config, event, types
from numba.extending import register_jitable

from harness.core import progress
from harness.core.interrupts import guard_compiled_code
from harness.jit import layout, lowering
from harness.jit.disk_cache import DiskCache, code_digest
from harness.jit.inlined import InlinedCompiler
from harness.jit.layout import Struct, Target

Class = TypeVar("Class", bound=type[Struct])
Function = TypeVar("Function", bound=Callable[..., Any])

# Without `_nrt=False`, counting references to arrays costs more than the work itself.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# The engine cannot run as Python, so Numba's own switch is taken to mean HARNESS_INTERPRET.
_JIT_WAS_DISABLED = bool(config.DISABLE_JIT)
config.DISABLE_JIT = False


def python(method: Function) -> Function:
    """Keep a method in Python. Compiled code may call it with numbers and text, and gets a
    number back if the method is annotated to return `int`, `float` or `bool`."""
    vars(method)["runs_in_python"] = True
    return method


def native(method: Function) -> Function:
    """Run a method compiled even when Python calls it; others then run as plain Python."""
    vars(method)["is_called_from_python"] = True

    @functools.wraps(method)
    def call(self: Struct, *args: Any) -> Any:
        return _entry(self._numba_type_.cls, method)(self, *args)  # type: ignore[attr-defined]

    return call  # type: ignore[return-value]


def lent(method: Function) -> Function:
    """Run a method compiled when a plain subclass calls it through `super()`, if its class lends
    code and the subclass has replaced nothing else that the method uses."""
    vars(method)["is_called_from_python"] = True

    @functools.wraps(method)
    def call(self: Struct, *args: Any) -> Any:
        cls: Any = type(self)
        if _may_borrow(cls, method) and is_compiled(lender := cls._numba_type_.cls):
            return _entry(lender, method)(self, *args)
        return method(self, *args)

    return call  # type: ignore[return-value]


def on_demand(method: Function) -> Function:
    """Compile a method apart from its callers, and only for an instance that `enable`s it.

    Numba compiles every branch that a function names, taken or not, so this keeps rare branches
    out of a first run. `specialise` inlines the method again. Each argument must be annotated as a
    number, or as `Annotated[Any, dtype]` for a row of records.
    """
    vars(method)["runs_on_demand"] = True
    return method


def when_compiled(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a method a `twin` that compiled code calls in its place, and that means the same."""

    def mark(method: Function) -> Function:
        vars(method)["compiled_twin"] = twin
        return method

    return mark


def kernel(function: Function) -> Function:
    """Let compiled methods call a free function. Python still calls it as it is."""
    vars(function)["registered"] = _Registered(_register_kernel, function)
    return function


def _register_kernel(function: Any) -> None:
    register_jitable(boundscheck=True, **_inlining(function), **_OPTIONS)(function)


def _inlining(function: Any) -> dict[str, Any]:
    """A user's function is compiled in full, so that it may print."""
    quickly = {"pipeline_class": InlinedCompiler} if _is_ours(function) else {}
    return {"forceinline": True, "no_cpython_wrapper": True, **quickly}


class _Registered:
    """Tells Numba of something, and again in each worker that a notebook's class is sent to."""

    def __init__(self, register: Callable[[Any], None], *each: Any) -> None:
        self._arguments = (register, *each)
        for one in each:
            register(one)

    def __reduce__(self) -> Any:
        return _Registered, self._arguments


@overload
def compiled(cls: Class, /) -> Class: ...
@overload
def compiled(**options: Any) -> Callable[[Class], Class]: ...
def compiled(cls: Any = None, /, **options: Any) -> Any:
    """Compile a class's methods, each when first needed, and lay out its annotated fields.

    `options` are Numba's, such as `fastmath=True`. Indexing is checked unless `boundscheck=False`.
    """
    if cls is None:
        return functools.partial(compiled, **options)
    if not issubclass(cls, Struct):
        raise TypeError(
            f"a @compiled class must derive from Policy or Struct; {cls.__name__} does not"
        )
    cls._options_ = _OPTIONS | {"boundscheck": True} | options
    cls._fields_, cls._defaults_, cls._methods_, cls._words_ = {}, dict(cls._defaults_), {}, 1
    for name, field in _declared_fields(cls).items():
        default = inspect.getattr_static(cls, name, field)
        if isinstance(field, layout.Number) and not isinstance(default, layout.Field):
            cls._defaults_[name] = default
        _add_field(cls, name, field)
        setattr(cls, name, field)
    for name, member in inspect.getmembers_static(cls):
        function = member.fget if isinstance(member, property) else member
        if isinstance(function, FunctionType) and not name.startswith("__"):
            _add_method(cls, name, function)
    callable_kinds = layout.Call | layout.OnDemandMethod | layout.PythonMethod
    calls = [name for name, field in cls._fields_.items() if isinstance(field, callable_kinds)]
    cls._registered_ = _Registered(lowering.register_method, *cls._methods_, *calls)
    code_digest(cls.__module__)  # Now, while the files are still those that were imported.
    # A notebook may define one name many times over; our own classes need names that last.
    suffix = "" if _is_ours(cls) else f"#{uuid.uuid4().int}"
    if not _is_ours(cls):
        guard_compiled_code()
    cls._numba_type_ = lowering.StructType(cls, f"{cls.__module__}.{cls.__qualname__}{suffix}")
    return cls


def _declared_fields(cls: type) -> dict[str, layout.Field]:
    annotations: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        annotations |= layout.annotations_of(base, base.__module__)
    return {name: field for name, kind in annotations.items() if (field := layout.field_for(kind))}


def _add_field(cls: Any, name: str, field: layout.Field) -> None:
    field.name, field.word = name, cls._words_
    cls._words_ += field.words
    cls._fields_[name] = field


def _add_method(cls: Any, name: str, function: Any) -> None:
    if getattr(function, "runs_in_python", False):
        result = layout.annotations_of(function, function.__module__).get("return")
        _add_field(cls, name, layout.PythonMethod(result))
        return
    if getattr(function, "runs_on_demand", False):
        arguments = layout.annotations_of(function, function.__module__)
        result = arguments.pop("return", None)
        _add_field(cls, name, layout.OnDemandMethod(list(arguments.values()), result))
        return
    function = getattr(function, "compiled_twin", function)
    cls._methods_[name] = _LazyMethod(inspect.unwrap(function), _inlining(function) | cls._options_)


class _LazyMethod:
    """Most runs load their code from disk, and should not pay for a dispatcher a method."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def __reduce__(self) -> Any:
        return _LazyMethod, (self._function, self._options)

    @functools.cached_property
    def type(self) -> Any:
        return types.Dispatcher(self._dispatcher)

    @functools.cached_property
    def _dispatcher(self) -> Any:  # Kept here, since its type refers to it only weakly.
        return numba.njit(**self._options)(self._function)


def _is_ours(code: Any) -> bool:
    return (code.__module__ or "").startswith("harness.")


def dispatcher_for(
    function: Any, name: str, classes: Collection[type], options: dict[str, Any]
) -> Any:
    """`function` compiled to be called from outside, and kept on disk if `classes` are all ours.

    Numba's cache notices changes in one file alone, so the name carries a digest of all that they
    import. What a user's class depends on cannot be known: it is compiled in each process.
    """
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    modules = {function.__module__, *(cls.__module__ for cls in classes)}
    copy.__qualname__ = f"{name}_{''.join(map(code_digest, sorted(modules)))}"
    dispatcher = numba.njit(**_OPTIONS | options)(copy)
    if all(map(_is_ours, classes)):
        with contextlib.suppress(RuntimeError):  # No folder is writable.
            dispatcher._cache = DiskCache(copy)
    return dispatcher


@functools.cache
def _entry(cls: Any, method: Any) -> Any:
    """Only a method that is marked to be called from Python gets the wrapper for that."""
    options = {"no_cpython_wrapper": not hasattr(method, "is_called_from_python")} | cls._options_
    return dispatcher_for(method, f"{cls.__name__}.{method.__name__}", [cls], options)


class Entry(NamedTuple):
    """A method of `cls`, for arguments of these Numba types, the instance's first."""

    cls: type
    method: Any
    arguments: tuple[Any, ...]
    result: Any = None

    def compile(self) -> Any:
        dispatcher = _entry(self.cls, inspect.unwrap(self.method))
        dispatcher.compile(self.arguments if self.result is None else self.result(*self.arguments))
        return dispatcher.overloads[self.arguments]


@functools.cache
def _address(entry: Entry) -> int:
    result = entry.compile()
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def is_compiled(cls: type) -> bool:
    interprets = _JIT_WAS_DISABLED or os.environ.get("HARNESS_INTERPRET", "0") not in ("", "0")
    return "_methods_" in vars(cls) and not interprets


def awaits_compiling(cls: Any, name: str) -> bool:
    """Whether the method's code is not on disk yet, and would be kept there once compiled."""
    if not is_compiled(cls):
        return False
    cache = _entry(cls, inspect.unwrap(getattr(cls, name)))._cache
    return isinstance(cache, DiskCache) and cache.is_empty


def bind(owner: Struct, name: str, field: layout.Call, always_compiled: bool = False) -> Target:
    """What makes a callable field call `owner`'s method, compiled where its class is.

    The engine's own methods are `always_compiled`, since they cannot run as Python.
    """
    cls: Any = type(owner)
    method = getattr(cls, name)
    if _may_borrow(cls, inspect.unwrap(method)):
        cls = cls._numba_type_.cls
    if not (always_compiled or is_compiled(cls)) or name not in vars(cls)["_methods_"]:
        return Target(owner, method)
    entry = _entry_for(cls, name, field)
    return Target(owner, method, _address(entry), entry)


@functools.lru_cache(maxsize=1024)
def _may_borrow(cls: Any, function: Any) -> bool:
    """Whether the nearest compiled class lends `function`, and `cls` replaces nothing that it uses.

    Compiled code finds a `@python` method through the instance, so those may be replaced freely.
    """
    base = cls._numba_type_.cls
    own = base._methods_.get(getattr(function, "__name__", None))
    if not cls._lends_code_ or own is None or own._function is not function:
        return False
    names = list(function.__code__.co_names)
    for name in names:
        if name in base._methods_:
            used = base._methods_[name]._function.__code__.co_names
            names += [each for each in used if each not in names]
        elif isinstance(base._fields_.get(name), layout.PythonMethod | None):
            continue
        if inspect.getattr_static(cls, name) is not inspect.getattr_static(base, name):
            return False
    return True


def enable(owner: Struct, name: str) -> None:
    """Compile `owner`'s `@on_demand` method, or load it, so that compiled code may call it."""
    field: Any = owner._fields_[name]
    entry = _entry_for(type(owner), name, field)
    owner._ints[field.word], owner._enabled = _address(entry), {**owner._enabled, name: entry}


def _entry_for(cls: Any, name: str, field: layout.Call | layout.OnDemandMethod) -> Entry:
    arguments = (vars(cls)["_numba_type_"], *map(lowering.argument_type, field.arguments))
    return Entry(cls, getattr(cls, name), arguments, lowering.result_type(field.result))


class _CompileTimer(event.Listener):
    """Adds up the time spent compiling or loading code, so that timings can leave it out."""

    depth = total_ns = 0

    def on_start(self, _: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.started_ns = time.perf_counter_ns()

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.total_ns += time.perf_counter_ns() - self.started_ns


class _CompileNotice(event.Listener):
    """Shows in the progress display that code is being compiled, rather than loaded."""

    def __init__(self) -> None:
        self._open: list[contextlib.ExitStack] = []

    def on_start(self, _: Any) -> None:
        self._open.append(stack := contextlib.ExitStack())
        stack.enter_context(progress.activity("Compiling; built-in code is kept for the next run"))

    def on_end(self, _: Any) -> None:
        self._open.pop().close()


event.register("numba:compile", _CompileNotice())
_timer = _CompileTimer()
event.register("numba:compiler_lock", _timer)


def working_ns() -> int:
    """A wall clock that stands still while Numba compiles."""
    return time.perf_counter_ns() - _timer.total_ns
