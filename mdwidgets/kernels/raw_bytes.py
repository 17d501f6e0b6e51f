"""Scattered reads from a file, and big-endian numbers from the bytes, without the GIL."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mdwidgets.arrays import Bytes, Ints
from mdwidgets.kernels.compiling import compiled

lean_kernel = compiled(_nrt=False)
"""For kernels that allocate nothing. Without reference counts they compile in half the time,
which everyone waits for when they first open a trajectory."""

lean_helper = compiled(forceinline=True, _nrt=False)
"""For their helpers."""

_pread = types.ExternalFunction(
    "pread", types.intp(types.intc, types.uintp, types.uintp, types.int64)
)

_NEAR = 2048  # a gap of this many bytes is cheaper to read through than to skip


def _big_endian(result: Any) -> Any:
    """A function of (bytes, position) that loads a `result` there, and checks no bounds."""

    @intrinsic
    def load(typing_context: Any, buffer: Any, position: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(signature.args[0])(context, builder, values[0]).data
            pointer = ir.IntType(result.bitwidth).as_pointer()
            bits = builder.load(builder.bitcast(builder.gep(data, [values[1]]), pointer), align=1)
            return builder.bitcast(builder.bswap(bits), context.get_value_type(result))

        return result(buffer, types.int64), generate

    return load


int32_at = _big_endian(types.int32)
int64_at = _big_endian(types.int64)
float32_at = _big_endian(types.float32)
float64_at = _big_endian(types.float64)


@intrinsic
def reversed_bytes(typing_context: Any, value: Any) -> Any:
    """An int64 with its bytes in the opposite order."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.bswap(values[0])


@intrinsic
def bit_length(typing_context: Any, value: Any) -> Any:
    """As ``int.bit_length``, for an int64 that is not negative."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], ir.IntType(1)(0)))

    return types.int64(types.int64), generate


@intrinsic
def divide(typing_context: Any, number: Any, by: Any) -> Any:
    """As ``divmod`` for a positive divisor and a number that is not negative, without checks."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.udiv(*values), builder.urem(*values)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.int64, 2)(types.int64, types.int64), generate


@intrinsic
def _copy(typing_context: Any, target: Any, source: Any, size: Any) -> Any:
    """``memcpy`` between two addresses."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        from numba.core.cgutils import raw_memcpy, voidptr_t

        to, origin = (builder.inttoptr(value, voidptr_t) for value in values[:2])
        raw_memcpy(builder, to, origin, values[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate


@lean_helper
def read_exactly(descriptor: int, address: int, size: int, origin: int) -> bool:
    """Read bytes from `origin` in a file to an address, and return whether all were there."""
    done = 0
    while done < size:
        got = _pread(descriptor, address + done, size - done, origin + done)
        if got <= 0:
            return False
        done += got
    return True


@lean_kernel
def gather(
    descriptor: int,
    starts: Ints,
    sizes: Ints,
    scratch: Bytes,
    out: Bytes,
) -> bool:
    """Pack stretches of a file into `out`, and return whether all of them were there.

    Stretches that lie close together are fetched by one system call. POSIX only.
    """
    target, spare = np.int64(out.ctypes.data), np.int64(scratch.ctypes.data)
    first = 0
    while first < len(starts):
        origin = starts[first]
        end, last = origin + sizes[first], first + 1
        while last < len(starts) and starts[last] == end:
            end, last = end + sizes[last], last + 1
        solid = last
        while (
            last < len(starts)
            and 0 <= starts[last] - end <= _NEAR
            and starts[last] + sizes[last] - origin <= len(scratch)
        ):
            end, last = starts[last] + sizes[last], last + 1
        place = target if last == solid else spare
        if not read_exactly(descriptor, place, end - origin, origin):
            return False
        for piece in range(first, last):
            if place == spare:
                _copy(target, spare + starts[piece] - origin, sizes[piece])
            target += sizes[piece]
        first = last
    return True
