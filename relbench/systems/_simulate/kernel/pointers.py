"""A few small additions to numba, which let the kernel's plain code run at the speed of C."""

from __future__ import annotations

import ctypes
import hashlib
import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


class _Forward(types.Array):
    """An array that is never indexed from its end, which spares a test at every access."""

    def __init__(self, array: Any) -> None:
        self.plain = array
        name = f"forward {array.name}"
        super().__init__(array.dtype, array.ndim, array.layout, name=name, aligned=array.aligned)


register_model(_Forward)(models.ArrayModel)


def _index_unsigned(operation: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, index, *others = signature.args
    unsigned = types.UniTuple(types.uintp, array.ndim) if array.ndim > 1 else types.uintp
    plain = signature.return_type(array.plain, unsigned, *others)
    position = context.cast(builder, values[1], index, unsigned)
    return context.get_function(operation, plain)(builder, [values[0], position, *values[2:]])


@lower_builtin(operator.getitem, _Forward, types.Integer)
@lower_builtin(operator.getitem, _Forward, types.BaseTuple)
def _get_item(*arguments: Any) -> Any:
    return _index_unsigned(operator.getitem, *arguments)


@lower_builtin(operator.setitem, _Forward, types.Any, types.Any)
def _set_item(*arguments: Any) -> Any:
    return _index_unsigned(operator.setitem, *arguments)


class Reference(types.Type):
    """The type of what ``by_reference`` returns."""

    def __init__(self, target: Any) -> None:
        self.target = target
        # The name is part of every function's symbol, so it is kept short.
        digest = hashlib.sha256(str(target).encode()).hexdigest()[:16]
        super().__init__(f"reference_{digest}")


@register_model(Reference)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _FieldType(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, field: str) -> Any:  # type: ignore[override]
        kind = reference.target[reference.target.fields.index(field)]
        return _Forward(kind) if isinstance(kind, types.Array) else kind


@lower_getattr_generic(Reference)
def _load_field(context: Any, builder: Any, reference: Reference, pointer: Any, field: str) -> Any:
    position = reference.target.fields.index(field)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))


@intrinsic
def _reference_to(context: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(record)(record), generate


@intrinsic
def _bitcast(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@intrinsic
def _call_address(context: Any, address: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)])
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        builder.call(function, [arguments[1]])
        return context.get_dummy_value()

    return types.void(types.intp, types.int64), generate


@intrinsic
def _empty_assembly(context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return types.void(), generate


def address_of(callback: Any) -> int:
    """Where compiled code finds a ``Callback``, which must be kept alive meanwhile."""
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def _call_in_python(address: int, number: int) -> None:
    Callback(address)(number)


def _view_bits(value: Any) -> Any:
    return np.float64(value).view("int64")


# A named tuple that compiled functions pass on as one pointer. numba would otherwise copy every
# array's address, shape and strides at every call. It is valid until its maker returns.
by_reference: Any = (lambda record: record) if INTERPRETED else _reference_to

# The bits of a float as an integer. For times, which are not negative, the order is the same.
bits_of: Any = _view_bits if INTERPRETED else _bitcast

# Do nothing, but stop the compiler from replacing the branch around it by a conditional move.
keep_branch: Any = (lambda: None) if INTERPRETED else _empty_assembly

# Call the ``Callback`` at an address. ctypes takes the GIL for as long as it runs.
Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)
call_back: Any = _call_in_python if INTERPRETED else _call_address
