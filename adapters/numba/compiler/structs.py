"""A kernel's many arrays as one argument.

numba passes an array as seven values and checks each index for a minus sign; with dozens of small arrays that
costs more than the arithmetic, and triples the time to compile. A Struct is one pointer, and its arrays are
bare pointers. In a kernel they are flat: `a[i]` is an entry, and `a[i:]` is the array from there on.
"""

import operator
from typing import Any, ClassVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import NativeValue, intrinsic, lower_builtin, lower_getattr_generic, models, register_model, unbox

from ssm.arrays import Floats, Integers

_KINDS: dict[Any, Any] = {
    int: types.int64,
    float: types.float64,
    Floats: types.CPointer(types.float64),
    Integers: types.CPointer(types.int64),
}


class Struct:
    """Subclasses annotate their fields as int, float, Floats, Integers or a Struct. One left out is zero."""

    _numba_type_: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls)
        fields = {
            name: _KINDS.get(kind) or kind._numba_type_ for name, kind in hints.items() if not name.startswith("_")
        }
        cls._numba_type_ = _StructType(cls.__name__, fields)

    def __init__(self, **values: Any) -> None:
        self._words = np.zeros(len(self._numba_type_.fields), dtype=np.int64)
        self._address = self._words.ctypes.data
        self.set(**values)

    def set(self, **values: Any) -> None:
        """Change fields. An array is shared, not copied, so it must be contiguous and of the field's type."""
        for name, value in values.items():
            slot, (holds, dtype) = self._numba_type_.slots[name], self._numba_type_.contents[name]
            if holds == "array":
                if not value.flags.c_contiguous or value.dtype != dtype:
                    raise TypeError(f"{name} must be a contiguous array of {dtype}")
                self._words[slot] = value.ctypes.data
            elif holds == "struct":
                self._words[slot] = value._address
            else:
                self._words.view(dtype)[slot] = value
            setattr(self, name, value)


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields, self.slots = fields, {field: slot for slot, field in enumerate(fields)}
        self.contents = {field: _content(kind) for field, kind in fields.items()}
        super().__init__(name)


def _content(kind: Any) -> tuple[str, Any]:
    """Worked out once, as asking numba's types costs more than a short likelihood does."""
    if isinstance(kind, _StructType):
        return "struct", None
    return ("array", np.dtype(kind.dtype.name)) if isinstance(kind, types.CPointer) else ("number", np.dtype(kind.name))


register_model(_StructType)(models.OpaqueModel)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields.get(name)


def _load_field(context: Any, builder: Any, struct: _StructType, value: Any, name: str) -> Any:
    kind = context.get_value_type(struct.fields[name])
    slot = builder.gep(builder.bitcast(value, ir.IntType(64).as_pointer()), [ir.IntType(32)(struct.slots[name])])
    field = builder.load(builder.bitcast(slot, kind.as_pointer()))
    # No kernel changes a field, so the compiler may keep it in a register.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


def _unbox(struct: _StructType, instance: Any, compiler: Any) -> Any:
    address = compiler.pyapi.object_getattr_string(instance, "_address")
    pointer = compiler.pyapi.long_as_voidptr(address)
    compiler.pyapi.decref(address)
    return NativeValue(pointer)


class _Slicing(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, _: Any) -> Any:
        pointer, part = arguments
        if isinstance(pointer, types.CPointer) and isinstance(part, types.SliceType):
            return pointer(pointer, types.slice2_type)
        return None


def _offset(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(arguments[0], [context.make_helper(builder, signature.args[1], arguments[1]).start])


def _call(_: Any, address: Any, state: Any, signal: Any, parameter: Any, clock: Any, extra: Any, result: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(address, state, signal, parameter, clock, extra, result), generate


infer_getattr(_Fields)
lower_getattr_generic(_StructType)(_load_field)
unbox(_StructType)(_unbox)
infer_global(operator.getitem)(_Slicing)
lower_builtin(operator.getitem, types.CPointer, types.SliceType)(_offset)
# call_native(address, state, signal, parameter, clock, extra, result) runs a function from `native.compiled`.
call_native = intrinsic(_call)
