"""Teaches Numba to use a struct: its fields, its methods, and calls that leave for Python."""

import inspect
from collections.abc import Sequence
from functools import cache
from typing import Any, get_args

import numba
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from harness.jit.indexing import FieldArray
from harness.jit.layout import Array, Call, Field, Nested, Number, OnDemandMethod, PythonMethod

WORD = ir.IntType(64)
_ADDRESSES = ir.LiteralStructType([WORD.as_pointer()] * 2)
NUMBERS: dict[Any, Any] = {int: types.int64, float: types.float64, bool: types.boolean}
_PASSED_TO_PYTHON = (types.Number, types.Boolean, types.UnicodeType, types.NoneType)


class StructType(types.Type):
    def __init__(self, cls: type, name: str) -> None:
        self.cls = cls
        super().__init__(name)


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    """Two addresses: the block, and where to read the words that no loop changes.

    That is the block again, except in a loop that `specialise` has given a constant copy of them.
    """

    def __init__(self, manager: Any, struct: StructType) -> None:
        super().__init__(manager, struct, _ADDRESSES)


def pack(builder: Any, block: Any, constants: Any = None) -> Any:
    return cgutils.make_anonymous_struct(builder, [block, constants or block], _ADDRESSES)


def block_of(builder: Any, struct: Any) -> Any:
    return builder.extract_value(struct, 0)


def _constants_of(builder: Any, struct: Any) -> Any:
    return builder.extract_value(struct, 1)


@unbox(StructType)
def _unbox(struct: StructType, instance: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(instance, "_address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(pack(c.builder, c.builder.bitcast(address, WORD.as_pointer())))


@intrinsic
def struct_at(_: Any, like: Any, address: Any) -> Any:
    """For compiled code alone: the struct of `like`'s class whose block is at `address`.

    With an array of `address_of` values, this makes a list of structs. Python must keep them alive.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return pack(builder, builder.inttoptr(args[1], WORD.as_pointer()))

    return like(like, types.int64), generate


def argument_type(annotation: Any) -> Any:
    """The Numba type of a number, or of a row annotated as `Annotated[Any, dtype]`."""
    return NUMBERS.get(annotation) or numba.from_dtype(get_args(annotation)[1])


def result_type(annotation: Any) -> Any:
    return NUMBERS.get(annotation, types.none)


def _type_of(field: Field) -> Any:
    if isinstance(field, Number):
        return NUMBERS[field.kind]
    if isinstance(field, Array):
        return FieldArray(numba.from_dtype(field.dtype), field.ndim, "C")
    assert isinstance(field, Nested)
    return vars(field.cls)["_numba_type_"]


def _widen(argument: Any) -> Any:
    """Every integer is passed as int64, so that a method is compiled once."""
    argument = types.unliteral(argument)
    return types.int64 if isinstance(argument, types.Integer) else argument


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: Any, name: str) -> Any:
        field, method = struct.cls._fields_.get(name), struct.cls._methods_.get(name)
        if isinstance(field, Number | Array | Nested):
            return _type_of(field)
        if isinstance(getattr(struct.cls, name, None), property):
            return method.type.get_call_type(self.context, (struct,), {}).return_type
        if field is None and method is None:
            return None

        class Method(templates.AbstractTemplate):
            key = (StructType, name)

            def generic(self, args: Any, kwargs: Any) -> Any:
                args = tuple(map(_widen, args))
                if field is None:
                    call = method.type.get_call_type(self.context, (struct, *args), kwargs)
                    return call.as_method()
                if isinstance(field, PythonMethod):
                    return _python_signature(struct, name, args, kwargs)
                kinds = map(argument_type, field.arguments)
                return templates.signature(result_type(field.result), *kinds, recvr=struct)

        return types.BoundFunction(Method, struct)


def _python_signature(struct: Any, name: str, args: Any, kwargs: Any) -> Any:
    """The signature of a call to a `@python` method, with keywords made positional."""
    declared = None
    if kwargs:
        declared = inspect.signature(getattr(struct.cls, name).__get__(struct))
        given = declared.bind(*args, **kwargs).arguments
        each_given = (
            given.get(n) or numba.typeof(p.default) for n, p in declared.parameters.items()
        )
        args = tuple(map(_widen, each_given))
    if not all(isinstance(each, _PASSED_TO_PYTHON) for each in args):
        raise numba.TypingError(f"{name}() runs in Python, and can be given only numbers and text")
    result = result_type(struct.cls._fields_[name].result)
    return templates.signature(result, *args, recvr=struct).replace(pysig=declared)


def _word(builder: Any, block: Any, index: int, kind: Any = WORD) -> Any:
    return builder.bitcast(builder.gep(block, [WORD(index)], inbounds=True), kind.as_pointer())


def _pointed_to(builder: Any, struct: Any, word: int) -> Any:
    """The struct whose address is in a word. In a table of constants, that word leads to its table,
    or is null if it has none."""
    block, table = (
        builder.load(_word(builder, each, word, each.type))
        for each in (block_of(builder, struct), _constants_of(builder, struct))
    )
    return pack(builder, block, builder.select(cgutils.is_null(builder, table), block, table))


@imputils.lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, struct: Any, value: Any, name: str) -> Any:
    field = struct.cls._fields_.get(name)
    if field is None:
        getter = struct.cls._methods_[name].type
        signature = getter.get_call_type(context.typing_context, (struct,), {})
        return _call_compiled(context, builder, getter, signature, [value])
    kind, block, constants = (
        _type_of(field),
        block_of(builder, value),
        _constants_of(builder, value),
    )
    if isinstance(field, Number) and field.fixed:
        block = constants
    if kind == types.boolean:
        return builder.icmp_unsigned("!=", builder.load(_word(builder, block, field.word)), WORD(0))
    if isinstance(field, Nested) and field.shared:
        return _pointed_to(builder, value, field.word)
    if isinstance(field, Nested):
        return pack(
            builder, _word(builder, block, field.word), _word(builder, constants, field.word)
        )
    if not isinstance(field, Array):
        return builder.load(_word(builder, block, field.word, context.get_value_type(kind)))
    array = context.make_array(kind)(context, builder)
    shape = [builder.load(_word(builder, block, field.word + 1 + i)) for i in range(field.ndim)]
    strides = [WORD(field.dtype.itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.load(_word(builder, block, field.word, array.data.type))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@imputils.lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    (struct, given), block, value = signature.args, block_of(builder, args[0]), args[1]
    field = struct.cls._fields_.get(name)
    if not isinstance(field, Number):
        raise numba.TypingError(f"compiled code may assign only to number fields, not to {name}")
    if field.fixed:
        raise numba.TypingError(f"compiled code may not assign to {name}, which is Fixed")
    value = context.cast(builder, value, given, NUMBERS[field.kind])
    value = builder.zext(value, WORD) if field.kind is bool else value
    builder.store(value, _word(builder, block, field.word, value.type))


@cache
def register_method(name: str) -> None:
    """Numba finds a call's code generator by name; one serves every struct with such a method."""

    @imputils.lower_builtin((StructType, name), StructType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cls = signature.args[0].cls
        field = cls._fields_.get(name)
        if isinstance(field, Call):
            return _call_target(context, builder, signature, args, field.word)
        if isinstance(field, OnDemandMethod):
            return _call_on_demand(context, builder, signature, args, field)
        if isinstance(field, PythonMethod):
            function = builder.load(_word(builder, block_of(builder, args[0]), field.word))
            return _call_python(context, builder, signature, function, args, takes_gil=True)
        return _call_compiled(context, builder, cls._methods_[name].type, signature, args)


def _call_compiled(context: Any, builder: Any, method: Any, signature: Any, args: Any) -> Any:
    call = context.get_function(method, signature)
    result = call(builder, args)
    context.add_linking_libs(getattr(call, "libs", ()))
    return result


def _call_address(context: Any, builder: Any, signature: Any, code: Any, args: Any) -> Any:
    """Call the machine code at `code`. Numba's own convention lets exceptions pass through."""
    convention, kind = context.call_conv, signature.return_type
    pointer = convention.get_function_type(kind, signature.args).as_pointer()
    callee = builder.inttoptr(code, pointer)
    status, value = convention.call_function(builder, callee, kind, signature.args, args)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


def _call_on_demand(context: Any, builder: Any, signature: Any, args: Any, field: Field) -> Any:
    """The instance is passed as it is, so that the method sees a specialised loop's constants."""
    code = builder.load(_word(builder, _constants_of(builder, args[0]), field.word))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, code)):
        message = f"{field.name}() is compiled on demand, and was called before it was enabled"
        context.call_conv.return_user_exc(builder, RuntimeError, (message,))
    return _call_address(context, builder, signature, code, args)


def _call_target(context: Any, builder: Any, signature: Any, args: Any, word: int) -> Any:
    """Call through a callable field, to machine code or to Python. An unset field returns 0."""
    block, constants = block_of(builder, args[0]), _constants_of(builder, args[0])
    kind = signature.return_type
    result = cgutils.alloca_once(builder, context.get_value_type(kind), zfill=True)
    code = builder.load(_word(builder, constants, word))
    args = [_pointed_to(builder, args[0], word + 1), *args[1:]]
    with builder.if_else(builder.icmp_unsigned("!=", code, WORD(0))) as (has_code, has_none):
        with has_code:
            builder.store(_call_address(context, builder, signature, code, args), result)
        with has_none:
            is_set = cgutils.is_true(builder, builder.load(_word(builder, constants, word + 2)))
            with cgutils.if_unlikely(builder, is_set):
                function = builder.load(_word(builder, block, word + 2))
                builder.store(_call_python(context, builder, signature, function, args), result)
    return builder.load(result)


def _call_python(
    context: Any,
    builder: Any,
    signature: Any,
    function: Any,
    args: Sequence[Any],
    takes_gil: bool = False,
) -> Any:
    """Call `function(instance, *arguments)`.

    A `@python` method takes the GIL, since its caller may run without. A loop that calls Python
    through a callable field must hold it throughout, which is far cheaper.
    """
    api, kind = context.get_python_api(builder), signature.return_type
    gil = api.gil_ensure() if takes_gil else None
    pairs = zip(signature.args[1:], args[1:], strict=True)
    boxes = [_box(context, builder, api, *pair) for pair in pairs]
    instance = builder.inttoptr(builder.load(block_of(builder, args[0])), api.pyobj)
    answer = _vectorcall(builder, builder.inttoptr(function, api.pyobj), [instance, *boxes])
    for box in boxes:
        api.decref(box)
    value = cgutils.alloca_once(builder, context.get_value_type(kind), zfill=True)
    failed = cgutils.alloca_once_value(builder, cgutils.is_null(builder, answer))
    with cgutils.if_likely(builder, cgutils.is_not_null(builder, answer)):
        if kind != types.none:
            builder.store(_unbox_answer(builder, api, kind, answer), value)
            builder.store(api.c_api_error(), failed)
        api.decref(answer)
    if gil is not None:
        api.gil_release(gil)
    with cgutils.if_unlikely(builder, builder.load(failed)):
        context.call_conv.return_exc(builder)
    return builder.load(value)


def _vectorcall(builder: Any, function: Any, objects: list[Any]) -> Any:
    """Numba's own call uses C varargs, which took a seventh of a Python LRU's time."""
    pyobj = function.type
    array = cgutils.alloca_once(builder, pyobj, size=len(objects))
    for i, each in enumerate(objects):
        builder.store(each, builder.gep(array, [WORD(i)]))
    kind = ir.FunctionType(pyobj, [pyobj, array.type, WORD, pyobj])
    call = cgutils.get_or_insert_function(builder.module, kind, "PyObject_Vectorcall")
    return builder.call(call, [function, array, WORD(len(objects)), pyobj(None)])


def _unbox_answer(builder: Any, api: Any, kind: Any, answer: Any) -> Any:
    if kind != types.boolean:
        return (api.long_as_longlong if kind == types.int64 else api.float_as_double)(answer)
    # A forgotten `return` must not read as "no".
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", answer, api.borrow_none())):
        api.err_set_string("PyExc_TypeError", "it returned None, not True or False")
    return builder.icmp_signed(">", api.object_istrue(answer), ir.IntType(32)(0))


def _box(context: Any, builder: Any, api: Any, kind: Any, value: Any) -> Any:
    if kind == types.boolean:
        return api.bool_from_bool(value)
    if kind == types.int64:
        return api.long_from_longlong(value)
    if kind == types.none:
        return api.make_none()
    if kind == types.unicode_type:
        text = cgutils.create_struct_proxy(kind)(context, builder, value=value)
        return api.string_from_kind_and_data(text.kind, text.data, text.length)
    return api.float_from_double(context.cast(builder, value, kind, types.float64))
