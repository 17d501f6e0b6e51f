"""A float32 vector type for numba, as wide as the processor's registers.

LLVM's loop vectoriser will not keep a block of accumulators in registers across an inner loop,
which is what the hot kernels need. With `Vector` they say so directly. It supports ``+ - * /``,
negation and comparisons, with another vector or a number. Products fuse with sums where the
processor can. Loads and stores index the array as if flat, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from mdwidgets.arrays import Floats
from mdwidgets.kernels.compiling import inlined, kernel


def _lanes() -> int:
    # Numba keys its cache by these same features, so a cached kernel always has this width.
    features = config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


LANES = _lanes()

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_INT = ir.IntType(32)


class Vector(types.Type):
    """`LANES` float32 values."""


class Mask(types.Type):
    """`LANES` truth values, from comparing vectors. Combine them with ``& | ^``."""


vector, mask = Vector(f"float32x{LANES}"), Mask(f"boolx{LANES}")
register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _operation(result: Any, build: Callable[..., Any], *kinds: Any) -> Any:
    """An intrinsic's signature and code, with numbers among its arguments spread over lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def spread(value: Any, kind: Any) -> Any:
            if kind in (vector, mask):
                return value
            single = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), single, _INT(0))
            return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)([0] * LANES))

        return build(builder, *map(spread, values, signature.args))

    return result(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f32")
        return builder.call(function, [value])

    return build


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The `LANES` values from flat position `index` of a contiguous float32 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (vector(array, index), generate) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector at flat position `index` of a contiguous float32 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.void(array, index, vector), generate) if _is_flat(array) else None


@intrinsic
def transpose(_: Any, source: Any, at: Any, step: Any, target: Any, to: Any, to_step: Any) -> Any:
    """Mirror a square of `LANES` vectors, `step` apart from `at`, into ones `to_step` apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def addresses(first: int) -> list[Any]:
            kinds, own = signature.args[first : first + 3], values[first : first + 3]
            start, apart = (context.cast(builder, own[k], kinds[k], types.intp) for k in (1, 2))
            data = context.make_array(kinds[0])(context, builder, own[0]).data
            places = (builder.add(start, builder.mul(apart, apart.type(k))) for k in range(LANES))
            return [builder.bitcast(builder.gep(data, [k]), _FLOATS.as_pointer()) for k in places]

        rows = [builder.load(address, align=4) for address in addresses(0)]
        for bit in (1 << k for k in range(LANES.bit_length() - 1)):  # swap ever larger corners
            upper = [LANES + k - bit if k & bit else k for k in range(LANES)]
            orders = [ir.VectorType(_INT, LANES)([k + shift for k in upper]) for shift in (0, bit)]
            rows = [
                builder.shuffle_vector(rows[k & ~bit], rows[k | bit], orders[bool(k & bit)])
                for k in range(LANES)
            ]
        for row, address in zip(rows, addresses(3), strict=True):
            builder.store(row, address, align=4)
        return context.get_dummy_value()

    signature = types.void(source, at, step, target, to, to_step)
    return (signature, generate) if _is_flat(source) and _is_flat(target) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _operation(vector, lambda builder, spread: spread, value)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Square roots."""
    return _operation(vector, _llvm("llvm.sqrt"), value)


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    """Absolute values."""
    return _operation(vector, _llvm("llvm.fabs"), value)


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """Lanes of `a` where the mask is true, and of `b` elsewhere."""
    return _operation(vector, lambda builder, *values: builder.select(*values), condition, a, b)


@intrinsic
def bits(_: Any, condition: Any) -> Any:
    """A mask as an integer whose bit k is lane k."""

    def build(builder: Any, value: Any) -> Any:
        return builder.zext(builder.bitcast(value, ir.IntType(LANES)), ir.IntType(64))

    return _operation(types.int64, build, condition)


@inlined
def maximum(a: Any, b: Any) -> Any:
    """The larger of each pair of lanes; `b` where either is NaN."""
    return where(a > b, a, b)


@inlined
def minimum(a: Any, b: Any) -> Any:
    """The smaller of each pair of lanes; `b` where either is NaN."""
    return where(a < b, a, b)


@inlined
def dot(u: Any, v: Any) -> Any:
    """The scalar product of two triples."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def cross(u: Any, v: Any) -> Any:
    """The vector product of two triples."""
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@kernel
def to_lanes(frames: Floats, panel: Floats) -> None:
    """Lay up to `LANES` rows side by side in the flat `panel`. The last fills any spare lanes."""
    count, size = frames.shape
    whole = size - size % LANES if count == LANES else 0
    for k in range(0, whole, LANES):
        transpose(frames, k, size, panel, k * LANES, LANES)
    for lane in range(LANES):
        row = frames[min(lane, count - 1)]
        for k in range(whole, size):
            panel[np.uint64(k * LANES + lane)] = row[np.uint64(k)]


@kernel
def from_lanes(panel: Floats, frames: Floats) -> None:
    """The reverse of `to_lanes`."""
    count, size = frames.shape
    whole = size - size % LANES if count == LANES else 0
    for k in range(0, whole, LANES):
        transpose(panel, k * LANES, LANES, frames, k, size)
    for lane in range(count):
        for k in range(whole, size):
            frames[lane, np.uint64(k)] = panel[np.uint64(k * LANES + lane)]


def _define(operators: tuple[Any, ...], operand: Any, result: Any, build: Any) -> None:
    """Emit the instruction in place. An overload would compile a function for each operator."""

    def typer(a: Any, b: Any) -> Any:
        return result if operand in (a, b) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _operation(result, build, *signature.args)[1](context, builder, signature, values)

    for function in operators:
        type_callable(function)(lambda _: typer)
        for kinds in ((operand, operand), (operand, types.Number), (types.Number, operand)):
            lower_builtin(function, *kinds)(generate)


def _arithmetic(name: str) -> Any:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Any:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


_define((operator.add, operator.iadd), vector, vector, _arithmetic("fadd"))
_define((operator.sub, operator.isub), vector, vector, _arithmetic("fsub"))
_define((operator.mul, operator.imul), vector, vector, _arithmetic("fmul"))
_define((operator.truediv, operator.itruediv), vector, vector, _arithmetic("fdiv"))
_define((operator.lt,), vector, mask, _comparison("<"))
_define((operator.le,), vector, mask, _comparison("<="))
_define((operator.gt,), vector, mask, _comparison(">"))
_define((operator.ge,), vector, mask, _comparison(">="))
_define((operator.and_, operator.iand), mask, mask, ir.IRBuilder.and_)
_define((operator.or_, operator.ior), mask, mask, ir.IRBuilder.or_)
_define((operator.xor,), mask, mask, ir.IRBuilder.xor)


@overload(operator.neg, jit_options={"forceinline": True}, strict=False)
def _negate(a: Any) -> Any:
    return (lambda a: a * -1.0) if a == vector else None
