"""Vector operations on int32 arrays that the compiler does not find by itself.

They are written in LLVM's portable vector types, so they compile for any processor. They check no
bounds, and they can be called from kernels only.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic

#: `below` looks at this many values at once.
WORD = 64
#: The tables have this many columns.
LANES = 16

intrinsic: Callable[[Callable[..., Any]], Any] = _intrinsic
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(_INT32, width).as_pointer())


def _row(context: Any, builder: Any, kind: Any, table: Any, row: Any) -> Any:
    return _address(context, builder, kind, table, builder.mul(row, row.type(LANES)), LANES)


def _spread(builder: Any, value: Any, width: int) -> Any:
    vector = ir.VectorType(_INT32, width)
    one = builder.insert_element(vector(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(one, one, vector(None))


@intrinsic
def below(_: Any, values: Any, first: Any, limit: Any) -> Any:
    """A word whose bit i says that `values[first + i] < limit`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.args[0], args[0], args[1], WORD)
        limits = _spread(builder, args[2], WORD)
        return builder.bitcast(
            builder.icmp_signed("<", builder.load(address, align=4), limits), _INT64
        )

    return types.int64(values, types.intp, types.int32), build


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """How many bits of the word are set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the word's lowest set bit."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), build


@intrinsic
def order_rows(_: Any, table: Any, first: Any, second: Any) -> Any:
    """In each column of two rows, put the lesser value in the first row."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [_row(context, builder, signature.args[0], args[0], row) for row in args[1:]]
        a, b = (builder.load(row, align=4) for row in rows)
        in_order = builder.icmp_signed("<", a, b)
        builder.store(builder.select(in_order, a, b), rows[0], align=4)
        builder.store(builder.select(in_order, b, a), rows[1], align=4)
        return context.get_dummy_value()

    return types.void(table, types.intp, types.intp), build


@intrinsic
def carry_ties(_: Any, table: Any, counts: Any, row: Any, other: Any, fresh: Any) -> Any:
    """`counts[row] = where(table[row] == table[other], counts[other], fresh)`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, into, carried = (
            _row(context, builder, signature.args[0], array, index)
            for array in args[:2]
            for index in args[2:4]
        )
        tied = builder.icmp_signed("==", builder.load(a, align=4), builder.load(b, align=4))
        chosen = builder.select(
            tied, builder.load(carried, align=4), _spread(builder, args[4], LANES)
        )
        builder.store(chosen, into, align=4)
        return context.get_dummy_value()

    return types.void(table, table, types.intp, types.intp, types.int32), build
