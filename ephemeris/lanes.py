"""Arithmetic on the eight nodes of a step at once, for use inside kernels.

`Lanes` holds one number for each node and `Vectors` one three-vector for each. Both compile to
the processor's vector registers, so the force model reads as scalar algebra and still
vectorises by construction. They mix freely with each other and with plain numbers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import models, overload, register_model

Lanes: TypeAlias = Any
Vectors: TypeAlias = Any

intrinsic: Callable[[Any], Any] = extending.intrinsic

NODE_COUNT = 8
_ROW = ir.VectorType(ir.DoubleType(), NODE_COUNT)
_INDEX = ir.IntType(32)


class _Block(types.Type):
    def __init__(self, rows: int) -> None:
        self.rows = rows
        super().__init__(f"Block{rows}x{NODE_COUNT}")


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, block: _Block) -> None:
        super().__init__(manager, block, ir.ArrayType(_ROW, block.rows))


_LANES, _VECTORS = _Block(1), _Block(3)


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_ROW(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, NODE_COUNT)(None))


def _rows(context: Any, builder: Any, kind: Any, value: Any, count: int) -> list[Any]:
    """The rows of a block or a number, repeated as needed to make `count` of them."""
    if isinstance(kind, _Block):
        return [builder.extract_value(value, row % kind.rows) for row in range(count)]
    return [_splat(builder, context.cast(builder, value, kind, types.float64))] * count


def _operation(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic whose `emit` turns the rows of its operands into those of its result."""
    count = max(getattr(kind, "rows", 1) for kind in kinds)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        operands = zip(kinds, values, strict=True)
        made = emit(builder, *(_rows(context, builder, *operand, count) for operand in operands))
        return cgutils.pack_array(builder, made) if isinstance(result, _Block) else made

    return result(*kinds), generate


def _call(builder: Any, name: str, result: Any, *values: Any, flags: Any = ()) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v8f64")
    return builder.call(function, values, fastmath=flags)


def _define_operator(instruction: str, *symbols: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        # "contract" allows fused multiply-adds and nothing else of fast-math.
        apply = getattr(builder, instruction)
        return [apply(a, b, flags=["contract"]) for a, b in zip(left, right, strict=True)]

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _operation(_VECTORS if _VECTORS in (left, right) else _LANES, (left, right), emit)

    def choose(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, _Block) or isinstance(right, _Block):
            return lambda left, right: apply(left, right)
        return None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


@intrinsic
def lanes(_: Any, number: Any) -> Lanes:
    """The same number at every node."""
    return _operation(_LANES, (number,), lambda _, rows: rows)


@intrinsic
def vectors(_: Any, x: Any, y: Any, z: Any) -> Vectors:
    """Three-vectors from components, each a number or `Lanes`."""
    return _operation(_VECTORS, (x, y, z), lambda _, x, y, z: x + y + z)


@intrinsic
def components(_: Any, block: Vectors) -> Any:
    """The x, y and z of `Vectors`, as three `Lanes`."""

    def emit(builder: Any, rows: Any) -> Any:
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, [row]) for row in rows])

    return _operation(UniTuple(_LANES, 3), (block,), emit)


@intrinsic
def dot(_: Any, left: Vectors, right: Vectors) -> Lanes:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        result = builder.fmul(left[0], right[0])
        for a, b in zip(left[1:], right[1:], strict=True):
            result = _call(builder, "fmuladd", _ROW, a, b, result)
        return [result]

    return _operation(_LANES, (left, right), emit)


@intrinsic
def sqrt(_: Any, block: Lanes) -> Lanes:
    return _operation(_LANES, (block,), lambda b, rows: [_call(b, "sqrt", _ROW, *rows)])


@intrinsic
def power(_: Any, block: Lanes, exponent: Any) -> Lanes:
    return _operation(_LANES, (block, exponent), lambda b, x, y: [_call(b, "pow", _ROW, *x, *y)])


@intrinsic
def largest(_: Any, block: Lanes) -> Any:
    """The greatest value among the nodes."""

    def emit(builder: Any, rows: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", ir.DoubleType(), *rows)

    return _operation(types.float64, (block,), emit)


@intrinsic
def total(_: Any, block: Any) -> Any:
    """The sum over the nodes: a number for `Lanes`, a tuple of three for `Vectors`."""

    def emit(builder: Any, rows: Any) -> Any:
        zero = ir.DoubleType()(-0.0)
        sums = [
            _call(builder, "vector.reduce.fadd", zero.type, zero, row, flags=["reassoc"])
            for row in rows
        ]
        return sums[0] if block == _LANES else cgutils.pack_array(builder, sums)

    result = types.float64 if block == _LANES else UniTuple(types.float64, 3)
    return _operation(result, (block,), emit)


@intrinsic
def at_node(_: Any, block: Any, node: Any) -> Any:
    """The value at one node, repeated at all of them."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        rows = _rows(context, builder, block, values[0], block.rows)
        picked = [_splat(builder, builder.extract_element(row, values[1])) for row in rows]
        return cgutils.pack_array(builder, picked)

    return block(block, types.intp), generate


def _row_pointers(context: Any, builder: Any, signature: Any, values: Any, rows: int) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    index += [cgutils.intp_t(0)] * (array_type.ndim - len(index_type))
    first = cgutils.get_item_pointer(context, builder, array_type, array, index)
    first = builder.bitcast(first, _ROW.as_pointer())
    return [builder.gep(first, [_INDEX(row)]) for row in range(rows)]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` of a C-ordered array whose remaining shape is (8,) or (3, 8).

    A full index gives the eight numbers from that one on.
    """
    block = {0: _LANES, 1: _LANES, 2: _VECTORS}[array.ndim - len(index)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, signature, values, block.rows)
        return cgutils.pack_array(builder, [builder.load(p, align=8) for p in pointers])

    return block(array, UniTuple(types.intp, len(index))), generate


@intrinsic
def store(_: Any, array: Any, index: Any, block: Any) -> Any:
    """`array[index] = block`, the reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, signature, values, block.rows)
        for row, pointer in enumerate(pointers):
            builder.store(builder.extract_value(values[2], row), pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, UniTuple(types.intp, len(index)), block), generate
