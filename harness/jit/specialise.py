"""A loop compiled again for one instance's `Fixed` fields and the targets of its callable fields.

Numba types and lowers nothing again, which would take ten seconds. The loop's own LLVM code is
handed a constant table to read those fields from, and LLVM drops dead branches and inlines calls.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from harness.jit import layout, lowering
from harness.jit.decorators import Entry, dispatcher_for
from harness.jit.layout import Struct
from harness.jit.lowering import WORD


class _Link(NamedTuple):
    """The table of the struct that a word points to."""

    table: int


class _Table(NamedTuple):
    """Words of a block, each with its number or with the method or struct that it points to."""

    words: int
    constants: tuple[tuple[int, int | Entry | _Link], ...]


def specialise(method: Callable[..., None], owner: Struct, keeps_gil: bool) -> Callable[..., None]:
    """A faster copy of `owner`'s `@native` method, which sees no later change to a `Fixed` field.

    It must keep the GIL if a callable field leads to Python.
    """
    structs, tables = [owner], list[_Table]()
    while len(tables) < len(structs):
        struct = structs[len(tables)]
        tables.append(_Table(struct._words_, tuple(_constants(struct, 0, structs))))
    loop = _specialised(type(owner), inspect.unwrap(method), tuple(tables), keeps_gil)  # type: ignore[arg-type]
    return functools.partial(loop, owner)


def _constants(
    struct: Struct, start: int, structs: list[Struct]
) -> Iterator[tuple[int, int | Entry | _Link]]:
    """The structs that it points to are added to `structs`, so a hook too sees what is fixed."""

    def link(other: Struct) -> _Link:
        for at, each in enumerate(structs):
            if each is other:
                return _Link(at)
        structs.append(other)
        return _Link(len(structs) - 1)

    for name, field in struct._fields_.items():
        word = start + field.word
        if isinstance(field, layout.Number) and field.fixed:
            yield word, int(getattr(struct, name))
        elif isinstance(field, layout.Nested) and not field.shared:
            yield from _constants(vars(struct)[name], word, structs)
        elif isinstance(field, layout.Nested) and layout.is_assigned(struct, name):
            yield word, link(vars(struct)[name])
        elif name in struct._enabled:
            yield word, struct._enabled[name]
        elif isinstance(field, layout.Call) and name in vars(struct):
            if (target := vars(struct)[name]).entry:
                yield from ((word, target.entry), (word + 1, link(target.owner)))
            else:  # A Python function's address does not last, so only that it is set is kept.
                yield word + 2, 1


def _shell(owner: Struct, *arguments: Any) -> None:
    inlined(owner, arguments)  # type: ignore[name-defined]  # noqa: F821 (each copy has its own)


@functools.cache
def _specialised(cls: Any, method: Any, tables: tuple[_Table, ...], keeps_gil: bool) -> Any:
    @intrinsic
    def inlined(_: Any, owner: Any, arguments: Any) -> Any:
        kinds = (owner, *arguments)
        loop = Entry(cls, method, kinds)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            table = _define(context, builder, tables)
            struct = lowering.pack(builder, lowering.block_of(builder, args[0]), table)
            values = [struct, *cgutils.unpack_tuple(builder, args[1])]
            callee, convention = _declare(context, builder, loop), context.call_conv
            status, _ = convention.call_function(
                builder, callee, types.none, kinds, values, attrs=("alwaysinline",)
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return context.get_dummy_value()

        return types.none(owner, arguments), generate

    # Each set of values has a name, and so a file, of its own: processes may write them at once.
    constants = [(n, at, value) for n, table in enumerate(tables) for at, value in table.constants]
    text = [(n, at, v.cls.__name__ if isinstance(v, Entry) else v) for n, at, v in constants]
    variant = hashlib.sha256(repr((text, keeps_gil)).encode()).hexdigest()[:16]
    classes = {cls, *(value.cls for *_, value in constants if isinstance(value, Entry))}
    shell = FunctionType(_shell.__code__, globals() | {"inlined": inlined})
    return dispatcher_for(shell, f"{method.__name__}_{variant}", classes, {"nogil": not keeps_gil})


def _declare(context: Any, builder: Any, entry: Entry) -> Any:
    function = entry.compile()
    context.add_linking_libs([function.library])
    return context.declare_function(builder.module, function.fndesc)


def _inlining(module: Any, function: Any) -> Any:
    """A stand-in for `function` that has it inlined, whatever its size."""
    stand_in = ir.Function(module, function.ftype, module.get_unique_name("stand_in"))
    stand_in.linkage = "internal"
    stand_in.attributes.add("alwaysinline")
    builder = ir.IRBuilder(stand_in.append_basic_block())
    builder.ret(builder.call(function, stand_in.args, attrs=("alwaysinline",)))
    return stand_in


def _define(context: Any, builder: Any, tables: tuple[_Table, ...]) -> Any:
    """Returns the first table. Only the methods in that one are inlined by force."""
    defined = [
        cgutils.global_constant(builder, "constants", ir.ArrayType(WORD, table.words)(None))
        for table in tables
    ]
    for table, place in zip(tables, defined, strict=True):
        values = [WORD(0)] * table.words
        for at, value in table.constants:
            if isinstance(value, Entry):
                function = _declare(context, builder, value)
                function = _inlining(builder.module, function) if table is tables[0] else function
                values[at] = function.ptrtoint(WORD)
            elif isinstance(value, _Link):
                values[at] = defined[value.table].ptrtoint(WORD)
            else:
                values[at] = WORD(value)
        place.initializer, place.align = place.value_type(values), 8
    return builder.bitcast(defined[0], WORD.as_pointer())
