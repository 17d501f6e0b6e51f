"""Functions and sums of `Vector`, and random numbers, for the BICePs sampler."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mdwidgets.kernels.compiling import inlined
from mdwidgets.kernels.simd import LANES, maximum, vector

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_ROOT_HALF_BITS = 0x3F3504F3
_MANTISSA_BITS = 23
_ROOT_BITS = 7 / 6 * (127 - 0.043) * 2**_MANTISSA_BITS
LN2 = math.log(2)


def _words(value: int) -> Any:
    return _WORDS([value] * LANES)


@intrinsic
def _split(_: Any, value: Any) -> Any:
    """m in [√½, √2) and a whole e, such that a positive value is m·2^e."""
    pair = types.UniTuple(vector, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = builder.bitcast(values[0], _WORDS)
        power = builder.ashr(builder.sub(word, _words(_ROOT_HALF_BITS)), _words(_MANTISSA_BITS))
        rest = builder.sub(word, builder.shl(power, _words(_MANTISSA_BITS)))
        parts = builder.bitcast(rest, _FLOATS), builder.sitofp(power, _FLOATS)
        return context.make_tuple(builder, pair, parts)

    return pair(value), generate


@intrinsic
def _whole_power(_: Any, value: Any) -> Any:
    """n, the value rounded towards zero, and 2^n."""
    pair = types.UniTuple(vector, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[0], _WORDS)
        word = builder.shl(builder.add(whole, _words(127)), _words(_MANTISSA_BITS))
        parts = builder.sitofp(whole, _FLOATS), builder.bitcast(word, _FLOATS)
        return context.make_tuple(builder, pair, parts)

    return pair(value), generate


@intrinsic
def rough_root(_: Any, value: Any) -> Any:
    """x^(−1/6) within 4%. A float's bits, read as a whole number, are nearly its logarithm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = builder.sitofp(builder.bitcast(values[0], _WORDS), _FLOATS)
        sixth = builder.fmul(word, _FLOATS([1 / 6] * LANES), flags=("contract",))
        root = builder.fsub(_FLOATS([_ROOT_BITS] * LANES), sixth, flags=("contract",))
        return builder.bitcast(builder.fptosi(root, _WORDS), _FLOATS)

    return vector(value), generate


@intrinsic
def interpolate(_: Any, tables: Any, rows: Any, places: Any) -> Any:
    """Each lane's row of float32 `tables` at a fractional place, from 0 to under the last."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        length = builder.trunc(cgutils.unpack_tuple(builder, array.shape)[1], _WORDS.element)
        lengths = builder.insert_element(_words(0), length, _WORDS.element(0))
        rows, whole = (builder.fptosi(value, _WORDS) for value in values[1:])
        starts = builder.mul(rows, builder.shuffle_vector(lengths, lengths, _words(0)))
        places = builder.add(starts, whole)
        # Both neighbours come in one load.
        pairs = ir.VectorType(ir.DoubleType(), LANES)(ir.Undefined)
        for lane in map(_WORDS.element, range(LANES)):
            first = builder.gep(array.data, [builder.extract_element(places, lane)])
            pair = builder.load(builder.bitcast(first, ir.DoubleType().as_pointer()), align=4)
            pairs = builder.insert_element(pairs, pair, lane)
        both = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * LANES))
        below, above = (
            builder.shuffle_vector(both, both, _WORDS(list(range(side, 2 * LANES, 2))))
            for side in (0, 1)
        )
        fraction = builder.fsub(values[2], builder.sitofp(whole, _FLOATS))
        return builder.fadd(below, builder.fmul(fraction, builder.fsub(above, below)))

    return vector(tables, rows, places), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, in float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest, width = values[0], LANES
        while width := width // 2:
            lanes = ir.VectorType(ir.IntType(32), width)
            low = builder.shuffle_vector(rest, rest, lanes(list(range(width))))
            high = builder.shuffle_vector(rest, rest, lanes(list(range(width, 2 * width))))
            rest = builder.fadd(low, high)
        return builder.fpext(builder.extract_element(rest, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(value), generate


@inlined
def log(x: Any) -> Any:
    """Natural logarithms of positive, normal numbers, to float32 precision."""
    mantissa, power = _split(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    # The series of 2 artanh(s); |s| < 0.172, so the next term is under 3e-8.
    return s * ((2.0 + z * (2 / 3)) + z * z * (2 / 5 + z * (2 / 7))) + power * LN2


@inlined
def decay(x: Any) -> Any:
    """exp(−x) for x ≥ 0. It levels off at 2⁻⁶⁰, well clear of the slow subnormal numbers."""
    exponent = maximum(x * (-1 / LN2), -60.0)
    whole, scale = _whole_power(exponent - 0.5)
    r = (exponent - whole) * LN2
    z = r * r
    high = (1 / 24 + r * (1 / 120)) + z * (1 / 720)
    return scale * ((1.0 + r) + z * ((1 / 2 + r * (1 / 6)) + z * high))


@inlined
def inverse_sixth_root(x: Any, rough: Any) -> Any:
    """x^(−1/6) of positive, normal numbers to float32 precision, given its `rough_root`."""
    square = rough * rough
    h = 1.0 - (x * square) * (square * square)
    z = h * h
    # A Chebyshev fit of (1 − h)^(−1/6) from −0.226 to 0.151, good to 6e-8.
    high = (0.097211244 + h * 0.0704420902) + z * (0.0568762545 + h * 0.0397715816)
    return rough * ((1.0 + h * 0.166665247) + z * high)


@inlined
def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """a + b, and exactly what its rounding lost (Knuth)."""
    whole = a + b
    taken = whole - a
    return whole, (a - (whole - taken)) + (b - taken)


@inlined
def random_bits(stream: Any) -> Any:
    """The next 64 bits of SplitMix64, whose state is the one uint64 in `stream`."""
    z = stream[0] + np.uint64(0x9E3779B97F4A7C15)
    stream[0] = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(stream: Any) -> float:
    """A random number in [0, 1)."""
    return float(np.int64(random_bits(stream) >> np.uint64(11))) * 2.0**-53


@inlined
def below(stream: Any, count: int) -> int:
    """A random whole number in [0, count), for a count under 2³²."""
    return int(
        np.int64(((random_bits(stream) >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32))
    )


@inlined
def accepts(rise: float, stream: Any) -> bool:
    """Metropolis' test of a move that raises the energy by `rise`."""
    # Two bounds on exp(−rise) settle most cases without it.
    chance = uniform(stream)
    if chance < 1.0 - rise:
        return True
    return chance * (1.0 + rise * (1.0 + 0.5 * rise)) < 1.0 and chance < math.exp(-rise)


@inlined
def log_step(stiffness: float, stream: Any) -> float:
    """A symmetric step for a logarithm, on one of three scales about the posterior's width."""
    width = min(4.0, 2.0 / math.sqrt(stiffness + 1e-9))
    return width * (2.0 * uniform(stream) - 1.0) * (1 << 2 * below(stream, 3)) / 8
