"""Sixteen float32 values that compiled code treats as one.

Our loops are too short for the compiler to vectorise by itself, or call exp and sin. `Lanes` is a
plain LLVM vector, which becomes one AVX-512 register, two of AVX2 or four of NEON. Lanes take
+, -, * and /, with each other or with a number. Loads and stores do not check their bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import ArrayLike

from c3t_stream.jit.kernel import Floats, compiled

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_LANE_NUMBERS = _INTEGERS(list(range(LANES)))
_ALIGNMENT = ir.IntType(32)(4)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


Lanes = Any
_lanes = _LanesType()
# Its own annotations count the typing context, which callers do not pass, as an argument.
_intrinsic: Any = intrinsic
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, _INTEGERS([0] * LANES))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _operation(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    """A compiled function of lanes from `emit(builder, *vectors)`. Numbers fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value
            if kind == _lanes
            else _spread(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    by_arity = {
        1: lambda _, a: (result(a), generate),
        2: lambda _, a, b: (result(a, b), generate),
        4: lambda _, a, b, c, d: (result(a, b, c, d), generate),
    }
    return intrinsic(by_arity[emit.__code__.co_argcount - 1])


def _define_operators(instruction: str, *operators: Any) -> None:
    apply = _operation(lambda ir, a, b: getattr(ir, instruction)(a, b, flags=["contract"]))
    for function in operators:
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define_operators("fadd", operator.add, operator.iadd)
_define_operators("fsub", operator.sub, operator.isub)
_define_operators("fmul", operator.mul, operator.imul)
_define_operators("fdiv", operator.truediv)


def _exchange(builder: Any, a: Any, distance: int) -> Any:
    return builder.shuffle_vector(a, a, _INTEGERS([lane ^ distance for lane in range(LANES)]))


def _where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return _where_less(builder, a, b, b, a)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return _where_less(builder, a, b, a, b)


def _bits_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _fold(builder: Any, a: Any, combine: Callable[..., Any]) -> Any:
    for distance in (8, 4, 2, 1):
        a = combine(builder, a, _exchange(builder, a, distance))
    return builder.extract_element(a, ir.IntType(32)(0))


def _power_of_two(builder: Any, whole: Any) -> Any:
    exponent = builder.add(builder.fptosi(whole, _INTEGERS), _INTEGERS([127] * LANES))
    return builder.bitcast(builder.shl(exponent, _INTEGERS([23] * LANES)), _VECTOR)


def _rough_log2(builder: Any, a: Any) -> Any:
    """The bits of a positive float, read as a number, are its logarithm to within 0.09."""
    bits = builder.sub(builder.bitcast(a, _INTEGERS), _INTEGERS([127 << 23] * LANES))
    return builder.fmul(builder.sitofp(bits, _VECTOR), _VECTOR([2.0**-23] * LANES))


def _as_bits(builder: Any, a: Any) -> Any:
    """The float whose bits are this number."""
    return builder.bitcast(builder.fptosi(a, _INTEGERS), _VECTOR)


def _mantissa(builder: Any, a: Any) -> Any:
    """`a` without its power of two: from 1 up to 2."""
    fraction = builder.and_(builder.bitcast(a, _INTEGERS), _INTEGERS([2**23 - 1] * LANES))
    return builder.bitcast(builder.or_(fraction, _INTEGERS([127 << 23] * LANES)), _VECTOR)


fill = _operation(lambda builder, a: a)
where_less = _operation(_where_less)
maximum = _operation(_maximum)
minimum = _operation(_minimum)
bits_less = _operation(_bits_less, types.int64)  # bit i is set if a < b in lane i
swap_pairs = _operation(lambda builder, a: _exchange(builder, a, 1))
square_root = _operation(lambda builder, a: _call(builder, "llvm.sqrt.v16f32", _VECTOR, a))
nearest_whole = _operation(lambda builder, a: _call(builder, "llvm.rint.v16f32", _VECTOR, a))
power_of_two = _operation(_power_of_two)
total = _operation(lambda builder, a: _fold(builder, a, ir.IRBuilder.fadd), types.float32)
largest = _operation(lambda builder, a: _fold(builder, a, _maximum), types.float32)
smallest = _operation(lambda builder, a: _fold(builder, a, _minimum), types.float32)
leading_zeros: Any = numbers.leading_zeros
trailing_zeros: Any = numbers.trailing_zeros
_near_log2 = _operation(_rough_log2)
_with_bits = _operation(_as_bits)
_mantissa_of = _operation(_mantissa)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of the first argument, an array taken as flat, at the index in the second."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _first(builder: Any, count: Any) -> Any:
    counts = _spread(builder, builder.trunc(count, ir.IntType(32)))
    return builder.icmp_signed("<", _LANE_NUMBERS, counts)


@_intrinsic
def load_one(_: Any, array: Any, index: Any) -> Any:
    """One value of a C-ordered array, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, builder.load(_address(context, builder, signature, arguments)))

    return _lanes(array, types.intp), generate


@_intrinsic
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Up to `count` values of a C-ordered array, with zeros in any lanes after them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        rest = (_ALIGNMENT, _first(builder, arguments[2]), _VECTOR(None))
        return _call(builder, "llvm.masked.load.v16f32.p0", _VECTOR, address, *rest)

    return _lanes(array, types.intp, types.intp), generate


@_intrinsic
def store(_: Any, array: Any, index: Any, count: Any, values: Any) -> Any:
    """Write up to `count` lanes into a C-ordered array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        count, values = arguments[2:]

        def write(count: Any) -> None:
            rest = (_ALIGNMENT, _first(builder, count))
            _call(builder, "llvm.masked.store.v16f32.p0", ir.VoidType(), values, address, *rest)

        # AMD's AVX2 is slow to store under a mask, and a constant count needs none.
        done = builder.append_basic_block()
        for usual, relation in (LANES, ">="), (LANES // 2, "=="):
            with builder.if_then(builder.icmp_signed(relation, count, count.type(usual))):
                write(count.type(usual))
                builder.branch(done)
        write(count)
        builder.branch(done)
        builder.position_at_end(done)

    return types.void(array, types.intp, types.intp, _lanes), generate


def inlined(function: Callable[..., Any]) -> Any:
    """`compiled`, inlined into its callers and counting no references, so it must not allocate.

    Otherwise numba pays two atomic operations for each array that a hot loop passes to a helper.
    """
    dispatcher = compiled(function)
    dispatcher.targetoptions.update(_nrt=False, forceinline=True)
    return dispatcher


def aligned(*parts: ArrayLike) -> Floats:
    """The parts end to end, in a table where no whole run of lanes straddles two cache lines."""
    size = sum(np.size(part) for part in parts)
    room = np.empty(size + LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    return np.concatenate(parts, axis=None, out=room[start : start + size])


def whole_lanes(count: int) -> int:
    """`count` rounded up to a multiple of the number of lanes."""
    return -(-count // LANES) * LANES


def in_runs(columns: ArrayLike, padding: ArrayLike) -> Floats:
    """Each sixteen rows as one run of lanes for each column. Rows of `padding` fill the last."""
    rows = np.asarray(columns, np.float32)
    padded = np.empty((whole_lanes(len(rows)), rows.shape[1]), np.float32)
    padded[: len(rows)], padded[len(rows) :] = rows, padding
    return padded.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1)


def polynomial(
    function: Callable[..., Any], degree: int, low: float, high: float
) -> tuple[float, ...]:
    """The coefficients, lowest power first, of a near-best fit to `function` over a range."""
    fit = np.polynomial.Chebyshev.interpolate(function, degree, domain=(low, high))
    return tuple(fit.convert(kind=np.polynomial.Polynomial).coef.real.tolist())


_EXP2 = polynomial(np.exp2, 4, -0.5, 0.5)
_CHORD = polynomial(lambda m: np.exp2(m - 1) / m, 2, 1, 2)
_SINE = polynomial(lambda turns: np.sin(2 * np.pi * turns), 9, -0.25, 0.25)[1::2]


@inlined
def exp2(x: Lanes) -> Lanes:
    """2^x to 4 parts in a million, for x up to 127. It stops at 2^-80, clear of slow subnormals."""
    x = maximum(x, -80.0)
    whole = nearest_whole(x)
    x -= whole
    rest = _EXP2[0] + x * (_EXP2[1] + x * (_EXP2[2] + x * (_EXP2[3] + x * _EXP2[4])))
    return rest * power_of_two(whole)


@inlined
def rough_exp2(x: Lanes) -> Lanes:
    """`exp2` to 4 parts in a thousand, in half the time.

    A float whose bits grow in step with x runs along the chords between the powers of two.
    """
    chord = _with_bits(maximum(x, -80.0) * 2.0**23 + 127 * 2.0**23)
    m = _mantissa_of(chord)
    return chord * (_CHORD[0] + m * (_CHORD[1] + m * _CHORD[2]))


@inlined
def logarithm(x: Lanes) -> Lanes:
    """The natural logarithm of a positive x, to within 1e-5."""
    whole = nearest_whole(_near_log2(x))
    near_one = x * power_of_two(0 - whole)
    z = (near_one - 1) / (near_one + 1)
    return whole * math.log(2) + z * (2 + z * z * (2 / 3 + z * z * (2 / 5)))


@inlined
def sine(turns: Lanes) -> Lanes:
    """sin(2 pi turns), to float32 rounding."""
    x = turns - nearest_whole(turns)
    x = maximum(minimum(x, 0.5 - x), -0.5 - x)
    z = x * x
    return x * (_SINE[0] + z * (_SINE[1] + z * (_SINE[2] + z * (_SINE[3] + z * _SINE[4]))))
