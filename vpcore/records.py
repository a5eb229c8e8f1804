"""Bundles of arrays and numbers that a kernel receives as one pointer.

Numba would type a named tuple anew at each call, and copy all of its arrays' descriptions
wherever it is used. That took half of the time to compile, and most of a call on a small mesh.
"""

from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_WORD = ir.IntType(64)


class KernelRecord:
    """The base of a frozen dataclass whose fields are arrays, integers and `Count`s."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy the fields alone: the addresses would be wrong in a copy."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def _numba_type_(self) -> "_RecordType":
        kinds = []
        words: list[Any] = []
        for field in fields(self):
            value, first = getattr(self, field.name), len(words)
            if isinstance(value, np.ndarray):
                layout = "C" if value.flags.c_contiguous else "A"
                kind = types.Array(from_dtype(value.dtype), value.ndim, layout)
                words += [value.ctypes.data, *value.shape, *value.strides]
            elif isinstance(value, int | np.integer):
                kind = types.int64
                words.append(value)
            else:
                kind = typeof_impl(value, None)
            kinds.append((field.name, kind, first))
        self.__dict__["_words"] = packed = np.array(words, np.int64)
        self.__dict__["_address"] = packed.ctypes.data
        return _RecordType(tuple(kinds))


class _RecordType(types.Type):
    """Each field's name, its type, and the first of the words that describe it."""

    def __init__(self, kinds: tuple[tuple[str, Any, int], ...]) -> None:
        self.fields = {name: (kind, first) for name, kind, first in kinds}
        super().__init__(
            name=f"KernelRecord({', '.join(f'{name}: {kind}' for name, kind, _ in kinds)})"
        )


register_model(_RecordType)(models.OpaqueModel)


@unbox(_RecordType)
def _unbox(kind: _RecordType, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.fields[name][0] if name in record.fields else None


@lower_getattr_generic(_RecordType)
def _field(context: Any, builder: Any, record: _RecordType, pointer: Any, name: str) -> Any:
    kind, first = record.fields[name]

    def word(place: int) -> Any:
        words = builder.bitcast(pointer, _WORD.as_pointer())
        value = builder.load(builder.gep(words, [_WORD(first + place)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(kind, types.Array):
        return word(0) if kind == types.int64 else context.get_dummy_value()
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.inttoptr(word(0), array.data.type),
        shape=[word(1 + axis) for axis in range(kind.ndim)],
        strides=[word(1 + kind.ndim + axis) for axis in range(kind.ndim)],
        itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        meminfo=None,
    )
    return array._getvalue()
