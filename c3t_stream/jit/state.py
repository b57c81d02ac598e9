"""Named values that Python and compiled code share: to compiled code, one pointer to a struct."""

import hashlib
from collections.abc import Mapping
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from c3t_stream.errors import C3TError

_WORD = ir.IntType(64)
_FIELD_BYTES = 8  # Every field begins on a multiple of this.


class State:
    """Each field is a number, an array or a nested State, and keeps the type of its first value.

    An array is shared, not copied, and its size is no part of the compiled type.
    """

    _address: int
    _numba_type_: "_StateType"
    _fields: dict[str, np.ndarray]  # Views of the struct.
    _held: dict[str, Any]  # The arrays and States that the struct points to.

    def __init__(self, fields: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        values = {name: _value(name, each) for name, each in {**(fields or {}), **more}.items()}
        kind = _type_of(tuple((name, _field_type(each)) for name, each in values.items()))
        memory = np.zeros(kind.size + _FIELD_BYTES, np.uint8)
        views = {}
        for name, (field, offset) in kind.fields.items():
            dtype = values[name].dtype if isinstance(values[name], np.generic) else np.int64
            views[name] = memory[offset : offset + _size(field)].view(dtype)
        vars(self).update(_numba_type_=kind, _fields=views, _held={}, _memory=memory)
        vars(self)["_address"] = memory.ctypes.data
        for name, value in values.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields:
            raise AttributeError(f"the state has no field {name!r}")
        return self._held[name] if name in self._held else self._fields[name].item(0)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._fields:
            raise AttributeError(f"the state has no field {name!r}")
        field = self._numba_type_.fields[name][0]
        if not isinstance(field, types.Array | _StateType):
            self._fields[name][0] = value
            return
        value = _value(name, value)
        if _field_type(value) != field:
            raise C3TError(f"the field {name} holds {field}, not {_field_type(value)}")
        self._held[name] = value
        is_state = isinstance(value, State)
        self._fields[name][:] = value._address if is_state else (value.ctypes.data, *value.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return State, (fields_of(self),)

    def __repr__(self) -> str:
        return f"State({fields_of(self)})"


def fields_of(state: State) -> dict[str, Any]:
    return {name: state._held.get(name, view[0]) for name, view in state._fields.items()}


def address_of(state: State, field: str | None = None) -> int:
    """Of the struct, or of one of its fields; 0 if it has no such field."""
    if field is None:
        return state._address
    return int(state._fields[field].ctypes.data) if field in state._fields else 0


def same_form(one: State, other: State) -> bool:
    """Whether both have the same fields, with arrays of the same shapes."""
    return one._numba_type_ == other._numba_type_ and all(
        same_form(a, b) if isinstance(a, State) else a.shape == b.shape
        for a, b in zip(one._held.values(), other._held.values(), strict=True)
    )


def _value(name: str, value: Any) -> Any:
    if not name.isidentifier() or name.startswith("_"):
        raise C3TError(f"{name!r} cannot name a field of a kernel")
    if isinstance(value, State | Mapping):
        return value if isinstance(value, State) else State(value)
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" and not array.dtype.names:
        raise C3TError(f"the field {name} must be a number or an array of numbers, not {value!r}")
    return np.require(array, requirements=("C", "A", "W")) if array.ndim else array[()]


def _field_type(value: Any) -> Any:
    if isinstance(value, State):
        return value._numba_type_
    number = numba.from_dtype(value.dtype)
    return types.Array(number, value.ndim, "C") if value.ndim else number


def _size(field: Any) -> int:
    """An array is its address and its shape."""
    if isinstance(field, types.Array):
        return _FIELD_BYTES * (1 + field.ndim)
    return max(_FIELD_BYTES, getattr(field, "bitwidth", 0) // 8)


class _StateType(types.Type):
    def __init__(self, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields, self.size = {}, 0
        for name, field in fields:
            self.fields[name] = field, self.size
            self.size += _size(field)
        # A short name, as numba prints it in every error and builds every symbol from it.
        digest = hashlib.sha256(repr(fields).encode()).hexdigest()[:12]
        super().__init__(f"State_{digest}")


_type_of = cache(_StateType)
register_model(_StateType)(models.OpaqueModel)


@unbox(_StateType)
def _unbox(kind: _StateType, state: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(state, "_address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(address)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StateType

    def generic_resolve(self, kind: _StateType, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][0] if name in kind.fields else None


def _pointer(builder: Any, struct: Any, offset: int, to: Any) -> Any:
    return builder.bitcast(builder.gep(struct, [_WORD(offset)]), to.as_pointer())


@lower_getattr_generic(_StateType)
def _get(context: Any, builder: Any, kind: _StateType, struct: Any, name: str) -> Any:
    field, offset = kind.fields[name]
    if not isinstance(field, types.Array):
        at = _pointer(builder, struct, offset, context.get_data_type(field))
        return context.unpack_value(builder, field, at)
    address, *shape = (
        builder.load(_pointer(builder, struct, offset + _FIELD_BYTES * word, _WORD))
        for word in range(1 + field.ndim)
    )
    size = _WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))
    array = array_at(context, builder, field, address, shape, size)
    return imputils.impl_ret_untracked(context, builder, field, array)


@lower_setattr_generic(_StateType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, _), (struct, value) = signature.args, arguments
    field, offset = kind.fields[name]
    if isinstance(field, types.Array):
        array = _get(context, builder, kind, struct, name)
        context.compile_internal(builder, _copy_into, types.void(field, field), (array, value))
    else:
        at = _pointer(builder, struct, offset, context.get_data_type(field))
        context.pack_value(builder, field, value, at)


def _copy_into(array: Any, values: Any) -> None:
    array[:] = values


def array_at(context: Any, builder: Any, kind: Any, address: Any, shape: Any, size: Any) -> Any:
    """For generated code: a C-ordered array at `address`, whose values have `size` bytes."""
    array, strides = context.make_array(kind)(context, builder), [size]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    shape, strides = (cgutils.pack_array(builder, each) for each in (shape, strides))
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()
