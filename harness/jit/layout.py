"""The block of memory behind a compiled instance, and how Python reads and writes it.

A block is a row of 8-byte words. Word 0 is the address of the Python instance. Then a number takes
one word, an array its address and its shape, and a callable three. A nested struct lies whole
inside its owner's block, which spares the hot path a load; a `Shared` one is a word, its address.

Three rules keep those addresses valid. Whatever a word points to is also kept in the instance's
`__dict__`, so that it stays alive. Only Python assigns an array or a nested struct. A nested struct
has one owner, and when it moves, `_place` mends each `Shared` field that refers to it.
"""

import collections.abc
import inspect
import sys
import weakref
from collections.abc import Mapping
from functools import cache
from types import MappingProxyType
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar, get_args, get_origin

import numpy as np

# An array of more dimensions is `Annotated[np.ndarray, np.float32, 2]`.
Bools = Annotated[np.ndarray, np.bool_]
Int8s = Annotated[np.ndarray, np.int8]
UInt8s = Annotated[np.ndarray, np.uint8]
Int32s = Annotated[np.ndarray, np.int32]
UInt32s = Annotated[np.ndarray, np.uint32]
Ints = Annotated[np.ndarray, np.int64]
Float32s = Annotated[np.ndarray, np.float32]
Floats = Annotated[np.ndarray, np.float64]

_Part = TypeVar("_Part")
Shared = Annotated[_Part, "shared"]
"""A field that refers to a struct which some other struct owns."""
Fixed = Annotated[_Part, "fixed"]
"""An `int` or `bool` that no loop changes, so that `specialise` may compile its value in."""


class _Row(np.void):  # type: ignore[misc]
    """Unlike in `np.record`, a column called `size` or `item` wins over NumPy's attribute."""

    def __getattribute__(self, name: str) -> Any:
        is_column = name in super().__getattribute__("dtype").names
        return self[name] if is_column else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def record(**columns: Any) -> np.dtype:
    """The dtype of rows that read as `rows[i].name`, in compiled code and in Python alike."""
    return np.dtype((_Row, np.dtype(list(columns.items()), align=True)))


def aligned_zeros(count: int, dtype: np.dtype) -> np.ndarray:
    """Zeros that begin at one of the processor's cache lines."""
    memory = np.zeros(count * dtype.itemsize + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + count * dtype.itemsize].view(dtype)


class Struct:
    """The base of every class that `@compiled` accepts. Fields start as zero or empty."""

    _fields_: ClassVar[dict[str, "Field"]] = {}
    _defaults_: ClassVar[dict[str, Any]] = {}
    _words_: ClassVar[int] = 1
    _lends_code_: ClassVar[bool] = False
    """Whether a plain subclass runs the compiled methods that its overrides cannot affect."""
    _is_part = False
    _enabled: Mapping[str, Any] = MappingProxyType({})
    """The `Entry` of each `@on_demand` method that has been enabled."""
    _block: np.ndarray
    _ints: Any
    _floats: Any
    _address: Any

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        self.__dict__ = {}  # With keys of its own, which Python 3.11 reads attributes faster from.
        _place(self, np.zeros(cls._words_, np.int64))
        self._ints[0] = id(self)
        for name, field in cls._fields_.items():
            if isinstance(field, Nested) and field.shared:
                vars(self)[name] = blank = _blank(field.cls)  # type: ignore[arg-type]
                self._ints[field.word] = blank._address
            elif isinstance(field, Nested):
                # A part that was never assigned then fails a bounds check instead of crashing.
                setattr(self, name, Struct.__new__(field.cls))
            elif isinstance(field, Array):
                setattr(self, name, np.zeros((0,) * field.ndim, field.dtype))
            elif isinstance(field, PythonMethod):
                self._ints[field.word] = id(getattr(cls, name))
        for name, value in cls._defaults_.items():
            setattr(self, name, value)
        return self

    def __reduce__(self) -> Any:
        raise TypeError(f"a {type(self).__name__} holds addresses, so it cannot be copied")


def address_of(struct: Struct) -> int:
    """Where its block is. That changes if it is later nested in another struct."""
    return int(struct._address)


@cache
def _blank(cls: type[Struct]) -> Struct:
    """What a shared field points to until it is assigned. One per class saves making many."""
    return Struct.__new__(cls)


def is_assigned(owner: Struct, shared_field: str) -> bool:
    return "_sharers" in vars(vars(owner)[shared_field])


def _place(struct: Struct, block: np.ndarray) -> None:
    """Point a struct and its parts at `block`, and mend the fields that share them."""
    struct._block, struct._address = block, block.ctypes.data
    struct._ints, struct._floats = block.data, block.view(np.float64).data
    for sharer, word in vars(struct).get("_sharers", ()):
        if (owner := sharer()) is not None:
            owner._ints[word] = struct._address
    for name, field in struct._fields_.items():
        if isinstance(field, Nested) and not field.shared and name in vars(struct):
            _place(vars(struct)[name], block[field.word : field.word + field.words])


class Field:
    """Fields without `__get__` keep their value in the instance's dict, where reading is fast."""

    words = 1
    name: str
    word: int


class Number(Field):
    def __init__(self, kind: type, fixed: bool = False) -> None:
        self.kind, self.fixed = kind, fixed

    def __get__(self, owner: Struct | None, cls: type) -> Any:
        if owner is None:
            return self
        if self.kind is float:
            return owner._floats[self.word]
        value = owner._ints[self.word]
        return value != 0 if self.kind is bool else value

    def __set__(self, owner: Struct, value: Any) -> None:
        if self.kind is float:
            owner._floats[self.word] = value
        else:
            owner._ints[self.word] = bool(value) if self.kind is bool else value


class Array(Field):
    def __init__(self, dtype: Any, ndim: int = 1) -> None:
        self.dtype, self.ndim, self.words = np.dtype(dtype), ndim, 1 + ndim

    def __set__(self, owner: Struct, value: np.ndarray) -> None:
        fits = isinstance(value, np.ndarray) and value.flags.c_contiguous
        if not fits or (value.dtype, value.ndim) != (self.dtype, self.ndim):
            raise TypeError(f"{self.name} must be a contiguous {self.ndim}-D array of {self.dtype}")
        for offset, number in enumerate((value.ctypes.data, *value.shape)):
            owner._ints[self.word + offset] = number
        vars(owner)[self.name] = value


class Nested(Field):
    def __init__(self, cls: type[Struct], shared: bool = False) -> None:
        self.cls, self.shared, self.words = cls, shared, 1 if shared else cls._words_

    def __set__(self, owner: Struct, value: Struct) -> None:
        if type(value) is not self.cls:
            raise TypeError(f"{self.name} must be a {self.cls.__name__}")
        old = vars(owner).get(self.name)
        if self.shared:
            link = (weakref.ref(owner), self.word)
            if old is not None and link in vars(old).get("_sharers", ()):
                old._sharers.remove(link)
            vars(value).setdefault("_sharers", []).append(link)
            owner._ints[self.word] = value._address
        elif value is not old:
            if value._is_part:
                raise TypeError(f"{self.name} has an owner already; declare the field Shared[...]")
            if old is not None:
                _place(old, old._block.copy())
                old._is_part = False
            room = owner._block[self.word : self.word + self.words]
            room[:], value._is_part = value._block, True
            _place(value, room)
        vars(owner)[self.name] = value


class Target(NamedTuple):
    """What a callable field calls: a method of `owner`, through its machine code if it has any."""

    owner: Struct
    function: Any
    code: int = 0
    entry: Any = None
    """What `code` is the address of."""


class Call(Field):
    """A method of some other struct, chosen at run time. Unset, it does nothing and returns 0.

    The words hold the machine code's address, the owner's block and the Python function.
    """

    words = 3

    def __init__(self, arguments: list[type], result: type | None) -> None:
        self.arguments, self.result = arguments, result

    def __set__(self, owner: Struct, target: Target) -> None:
        for offset, number in enumerate((target.code, target.owner._address, id(target.function))):
            owner._ints[self.word + offset] = number
        vars(owner)[self.name] = target


class OnDemandMethod(Field):
    """A method that is compiled only once `enable` asks for it. The word holds its machine code."""

    def __init__(self, arguments: list[Any], result: type | None) -> None:
        self.arguments, self.result = arguments, result


class PythonMethod(Field):
    """A method that compiled code calls back into Python for. The word holds the function."""

    def __init__(self, result: type | None) -> None:
        self.result = result


def annotations_of(owner: Any, module: str) -> dict[str, Any]:
    """Annotations, with those written as text resolved where that is possible."""
    resolved = {}
    for name, annotation in inspect.get_annotations(owner).items():
        try:
            scope = vars(sys.modules[module]) if isinstance(annotation, str) else None
            resolved[name] = annotation if scope is None else eval(annotation, scope)
        except (KeyError, NameError):
            continue
    return resolved


def field_for(annotation: Any) -> Field | None:
    """None for a type that stays an ordinary Python attribute."""
    if annotation in (int, float, bool):
        return Number(annotation)
    if get_origin(annotation) is Annotated and get_args(annotation)[0] is np.ndarray:
        return Array(*get_args(annotation)[1:])
    if get_origin(annotation) is Annotated and get_args(annotation)[1] == "shared":
        return Nested(get_args(annotation)[0], shared=True)
    if get_origin(annotation) is Annotated and get_args(annotation)[1] == "fixed":
        return Number(get_args(annotation)[0], fixed=True)
    if get_origin(annotation) is collections.abc.Callable:
        return Call(*get_args(annotation))
    if isinstance(annotation, type) and "_numba_type_" in vars(annotation):
        return Nested(annotation)
    return None
