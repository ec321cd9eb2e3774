"""Sixteen float32s that compiled code computes on at once.

LLVM maps the vector onto whatever the processor has. Every operation is exactly rounded or built
from ones that are, so results are the same on every machine. Arithmetic operators work, with a
number on either side too. A row is 16 floats of a contiguous array, and is not bounds-checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from harness.jit.intrinsics import broadcast, compiled_only
from harness.jit.layout import aligned_zeros

LANES = 16
"""The floats in a vector. Each position in it is a lane."""

_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    pass


_vector = _VectorType("float32x16")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def aligned_rows(rows: int) -> np.ndarray:
    """Zeros, with each row in one cache line."""
    return aligned_zeros(rows * LANES, np.dtype(np.float32)).reshape(rows, LANES)


def _floats(value: float) -> Any:
    return _FLOATS([float(np.float32(value))] * LANES)


def _ints(value: int) -> Any:
    return _INTS([value] * LANES)


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [
        value
        if kind == _vector
        else broadcast(builder, context.cast(builder, value, kind, types.float32), _FLOATS)
        for kind, value in zip(signature.args, args, strict=True)
    ]


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(args))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32")
    return builder.call(function, args)


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, args: emit(
        builder, *_vectors(context, builder, signature, args)
    )


def _register_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _vector if _vector in (a, b) else None)
    generate = _generator(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for kinds in (
        (_VectorType, _VectorType),
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(function, *kinds)(generate)


for _name, _instruction in dict(add="fadd", sub="fsub", mul="fmul", truediv="fdiv").items():  # noqa: C408
    _register_operator(getattr(operator, _name), _instruction)
    _register_operator(getattr(operator, f"i{_name}"), _instruction)


def _choose(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


@compiled_only
def spread(_: Any, value: Any) -> Any:
    return _vector(value), _generator(lambda builder, value: value)


@compiled_only
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _vector(a, b, c), _generator(lambda builder, *args: _llvm(builder, "fma", *args))


@compiled_only
def larger(_: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), _generator(_choose(">"))


@compiled_only
def smaller(_: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), _generator(_choose("<"))


@compiled_only
def exceeds(_: Any, a: Any, b: Any) -> Any:
    """1 where `a` > `b`, else 0."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), _floats(1), _floats(0))

    return _vector(a, b), _generator(emit)


@compiled_only
def rough_inverse_root(_: Any, value: Any) -> Any:
    """1 / sqrt of positive numbers, within 4%, by halving and negating the exponent."""

    def emit(builder: Any, x: Any) -> Any:
        half = builder.lshr(builder.bitcast(x, _INTS), _ints(1))
        return builder.bitcast(
            builder.sub(_ints(round((1.5 * 127 - 0.0675) * 2**23)), half), _FLOATS
        )

    return _vector(value), _generator(emit)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    total = _floats(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = _llvm(builder, "fma", total, x, _floats(coefficient))
    return total


@compiled_only
def exp2(_: Any, value: Any) -> Any:
    """2 to a power, within 0.1% and far closer near 0. The power is clamped to -40..40."""

    def emit(builder: Any, x: Any) -> Any:
        x = _choose("<")(builder, _choose(">")(builder, x, _floats(-40)), _floats(40))
        whole = _llvm(builder, "rint", x)
        series = [math.log(2) ** n / math.factorial(n) for n in range(4)]
        bits = builder.bitcast(_polynomial(builder, builder.fsub(x, whole), series), _INTS)
        exponent = builder.shl(builder.fptosi(whole, _INTS), _ints(23))
        return builder.bitcast(builder.add(bits, exponent), _FLOATS)

    return _vector(value), _generator(emit)


@compiled_only
def log2(_: Any, value: Any) -> Any:
    """The base-2 logarithm of positive numbers, within 0.01."""

    def emit(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, _INTS)
        whole = builder.sitofp(builder.sub(builder.lshr(bits, _ints(23)), _ints(127)), _FLOATS)
        mantissa = builder.or_(builder.and_(bits, _ints(2**23 - 1)), _ints(127 << 23))
        part = builder.fsub(builder.bitcast(mantissa, _FLOATS), _floats(1))
        return _llvm(builder, "fma", _polynomial(builder, part, [1.3466, -0.3466]), part, whole)

    return _vector(value), _generator(emit)


@compiled_only
def since(_: Any, now: Any, stamps: Any) -> Any:
    """`now` less each lane's bits read as a uint32, modulo 2**32."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        now = broadcast(builder, builder.trunc(args[0], ir.IntType(32)), _INTS)
        return builder.uitofp(builder.sub(now, builder.bitcast(args[1], _INTS)), _FLOATS)

    return _vector(types.int64, stamps), generate


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


@compiled_only
def load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, array, *args), align=4)

    return _vector(array, types.int64), generate


@compiled_only
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, array, *args[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, _vector), generate


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(picks))(picks))


def _side_by_side(builder: Any, rows: list[Any], block: int) -> Any:
    four = ir.VectorType(ir.FloatType(), 4).as_pointer()
    places = [builder.gep(builder.bitcast(row, four), [ir.IntType(64)(block)]) for row in rows]
    a, b, c, d = (builder.load(place, align=4) for place in places)
    halves = [_shuffle(builder, *pair, list(range(8))) for pair in ((a, b), (c, d))]
    return _shuffle(builder, halves[0], halves[1], list(range(LANES)))


def _transposed_in_fours(builder: Any, vectors: list[Any]) -> list[Any]:
    def mix(a: Any, b: Any, picks: tuple[int, ...]) -> list[Any]:
        """The low and the high halves of each four, where a pick of 16 or more is from `b`."""
        fours = range(0, LANES, 4)
        return [_shuffle(builder, a, b, [f + h + p for f in fours for p in picks]) for h in (0, 2)]

    upper, lower = (mix(vectors[r], vectors[r + 1], (0, 16, 1, 17)) for r in (0, 2))
    return [row for a, b in zip(upper, lower, strict=True) for row in mix(a, b, (0, 1, 16, 17))]


@compiled_only
def gather_columns(_: Any, out: Any, source: Any, rows: Any) -> Any:
    """`out[i, lane] = source[rows[lane], i]`, for 16 int32 `rows`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        indexes, word = context.make_array(rows)(context, builder, args[2]).data, ir.IntType(64)
        picks = [builder.load(builder.gep(indexes, [word(i)])) for i in range(LANES)]
        places = [_row(context, builder, source, args[1], builder.sext(p, word)) for p in picks]
        for block in range(4):
            # Four columns of rows r, r + 4, r + 8 and r + 12 make one vector. That leaves only
            # shuffles within groups of four, which are cheap on every processor.
            vectors = [_side_by_side(builder, places[r::4], block) for r in range(4)]
            for i, vector in enumerate(_transposed_in_fours(builder, vectors)):
                place = _row(context, builder, out, args[0], word(4 * block + i))
                builder.store(vector, place, align=4)
        return context.get_dummy_value()

    return types.none(out, source, rows), generate


@compiled_only
def sort_lanes(_: Any, out: Any, values: Any) -> Any:
    """Write to the int32 `out` the lane numbers, from the least of the `values` (all >= 0) up."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Such floats order as their bits do. The last four bits make way for the lane's number.
        keys = builder.and_(builder.bitcast(args[1], _INTS), _ints(-LANES))
        keys = builder.or_(keys, _INTS(list(range(LANES))))
        for run, step in [
            (2**r, 2**s) for r in range(1, 5) for s in reversed(range(r))
        ]:  # Bitonic.
            other = builder.shuffle_vector(keys, keys, _INTS([i ^ step for i in range(LANES)]))
            less = builder.icmp_signed("<", keys, other)
            low, high = builder.select(less, keys, other), builder.select(less, other, keys)
            sides = [i + LANES * (bool(i & step) != bool(i & run)) for i in range(LANES)]
            keys = builder.shuffle_vector(low, high, _INTS(sides))
        order = builder.bitcast(builder.and_(keys, _ints(LANES - 1)), _FLOATS)
        builder.store(order, _row(context, builder, out, args[0], ir.IntType(64)(0)), align=4)
        return context.get_dummy_value()

    return types.none(out, _vector), generate


@compiled_only
def item(_: Any, array: Any, index: Any) -> Any:
    """One float, by its position in the flattened array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.load(builder.gep(data, [args[1]]))

    return types.float32(array, types.int64), generate
