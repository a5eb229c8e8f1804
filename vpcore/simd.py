"""Short vectors that live in registers, for the kernels.

Numba leaves short loops over small matrices scalar. These few functions say outright that a
row is one vector. Each is written twice: in NumPy, which is its definition and what runs with
NUMBA_DISABLE_JIT=1, and in LLVM's portable vector instructions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, lower_builtin, models, register_model, type_callable, unbox

from vpcore.arrays import Floats

LANE = 8  # numbers in the widest vector register
_FAST = ("reassoc", "contract")
_NUMBER = ir.DoubleType()


class Count:
    """A number, read with `len`, that is part of its Numba type and so a constant in a kernel."""

    def __init__(self, n: int) -> None:
        self._n, self._numba_type_ = n, _Count(n)

    def __len__(self) -> int:
        return self._n


def zeros(n: Count) -> Floats:
    """A vector of zeros."""
    return np.zeros(len(n))


def scratch(*shape: Count) -> Floats:
    """An array of zeros on the stack, which must not outlive the function that asks for it.

    NumPy's own arrays would take half a second to compile.
    """
    return np.zeros([len(n) for n in shape])


def load(array: Floats, start: tuple[Any, ...], n: Count) -> Floats:
    """n consecutive entries of a C-ordered array, from the index `start` on, as doubles."""
    return array[start[:-1]][start[-1] : start[-1] + len(n)].astype(float)


def store(array: Floats, start: tuple[Any, ...], vector: Floats) -> None:
    """The reverse of `load`."""
    array[start[:-1]][start[-1] : start[-1] + len(vector)] = vector


def prefetch(array: Floats, start: tuple[Any, ...]) -> None:
    """Ask the memory for an entry and those beside it, which will be needed soon.

    It is only a hint, so `start` may lie outside the array.
    """


def madd(total: Floats, factor: Any, vector: Floats) -> Floats:
    """total + factor * vector, for a number or a vector `factor`."""
    return total + factor * vector


def add_up(vector: Floats) -> float:
    """The sum of the entries."""
    return float(vector.sum())


class _Count(types.Type):
    def __init__(self, n: int) -> None:
        self.n = n
        super().__init__(name=f"Count({n})")


register_model(_Count)(models.OpaqueModel)
unbox(_Count)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))
type_callable(len)(lambda context: lambda n: types.intp if isinstance(n, _Count) else None)


@lower_builtin(len, _Count)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].n)


class _Vector(types.Type):
    """A record of machine vectors. LLVM handles only lengths that are powers of two well."""

    def __init__(self, length: int) -> None:
        widths = [LANE] * (length // LANE) + [width for width in (4, 2, 1) if length & width]
        self.pieces = [ir.VectorType(_NUMBER, width) for width in widths]
        super().__init__(name=f"Vector({length})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.LiteralStructType(kind.pieces))


def _compiled(function: Callable[..., Any], typer: Callable[..., Any]) -> Callable[..., Any]:
    """Tell Numba the result type of `function`; the decorated function emits its instructions."""
    type_callable(function)(lambda context: typer)
    return lower_builtin(function, types.VarArg(types.Any))


def _addresses(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> list[Any]:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    given = zip(cgutils.unpack_tuple(builder, args[1]), signature.args[1], strict=True)
    start = [context.cast(builder, i, index_kind, types.intp) for i, index_kind in given]
    pointer, addresses = cgutils.get_item_pointer(context, builder, kind, array, start), []
    for piece in vector.pieces:
        stored = ir.VectorType(context.get_data_type(kind.dtype), piece.count)
        addresses.append(builder.bitcast(pointer, stored.as_pointer()))
        pointer = builder.gep(pointer, [context.get_constant(types.intp, piece.count)])
    return addresses


def _pieces(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_value(vector, i) for i in range(len(vector.type.elements))]


def _plain(array: Any) -> bool:
    return array.layout == "C" and array.dtype in (types.float32, types.float64)


@_compiled(zeros, lambda n: _Vector(n.n))
def _zeros(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    # Minus zero, because adding it is no operation at all.
    pieces = [ir.Constant(piece, [-0.0] * piece.count) for piece in signature.return_type.pieces]
    return ir.Constant.literal_struct(pieces)


@_compiled(scratch, lambda rows, columns=None: types.Array(types.float64, 2 if columns else 1, "C"))
def _scratch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    shape = [count.n for count in signature.args]
    data = cgutils.alloca_once(builder, _NUMBER, size=math.prod(shape))
    data.align = 8 * LANE
    cgutils.memset(builder, data, cgutils.intp_t(8 * math.prod(shape)), 0)
    strides = [cgutils.intp_t(8 * math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    array = context.make_array(signature.return_type)(context, builder)
    sizes = [cgutils.intp_t(n) for n in shape]
    context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()


@_compiled(load, lambda array, start, n: _Vector(n.n) if _plain(array) else None)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    addresses = _addresses(context, builder, signature, args, signature.return_type)
    size = signature.args[0].dtype.bitwidth // 8
    pieces = [builder.load(address, align=size) for address in addresses]
    kinds = signature.return_type.pieces  # a conversion to the same type is no operation
    return cgutils.pack_struct(builder, list(map(builder.fpext, pieces, kinds)))


@_compiled(store, lambda array, start, vector: types.none if _plain(array) else None)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    addresses = _addresses(context, builder, signature, args, signature.args[2])
    number = signature.args[0].dtype
    for piece, address in zip(_pieces(builder, args[2]), addresses, strict=True):
        stored = ir.VectorType(context.get_data_type(number), piece.type.count)
        builder.store(builder.fptrunc(piece, stored), address, align=number.bitwidth // 8)
    return context.get_dummy_value()


@_compiled(prefetch, lambda array, start: types.none if _plain(array) else None)
def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = _addresses(context, builder, signature, args, _Vector(1))[0]
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    read, every_cache, data = (cgutils.int32_t(flag) for flag in (0, 3, 1))
    builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), read, every_cache, data])
    return context.get_dummy_value()


@_compiled(madd, lambda total, factor, vector: total)
def _madd(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    totals, vectors = _pieces(builder, args[0]), _pieces(builder, args[2])
    if isinstance(signature.args[1], _Vector):
        factors = _pieces(builder, args[1])
    else:
        number = context.cast(builder, args[1], signature.args[1], types.float64)
        one = builder.insert_element(vectors[0], number, ir.Constant(ir.IntType(32), 0))
        masks = (ir.Constant(ir.VectorType(ir.IntType(32), v.type.count), None) for v in vectors)
        factors = [builder.shuffle_vector(one, one, mask) for mask in masks]
    sums = [
        builder.fadd(total, builder.fmul(factor, vector, flags=_FAST), flags=_FAST)
        for total, factor, vector in zip(totals, factors, vectors, strict=True)
    ]
    return cgutils.pack_struct(builder, sums)


@_compiled(add_up, lambda vector: types.float64)
def _add_up(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    by_width: dict[int, Any] = {}
    for piece in _pieces(builder, args[0]):
        if piece.type.count in by_width:
            piece = builder.fadd(piece, by_width[piece.type.count], flags=_FAST)
        by_width[piece.type.count] = piece
    total = ir.Constant(_NUMBER, -0.0)
    for width, piece in by_width.items():
        kind, name = ir.FunctionType(_NUMBER, [_NUMBER, piece.type]), f"v{width}f64"
        reduce = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.vector.reduce.fadd.{name}"
        )
        total = builder.call(reduce, [total, piece], fastmath=_FAST)
    return total
