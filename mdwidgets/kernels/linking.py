"""Calls from one kernel to another.

Numba gives each callee a wrapper for Python, optimises it and makes its machine code. Then it
links the callee's LLVM code into the caller, and does all that again at every level of calls.
Here a callee stops at LLVM code, so only the kernel that Python calls is optimised and assembled.
"""

import inspect
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin


class _LinkOnly(JITCodeLibrary):
    """LLVM code that only ever runs as a part of its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def callee_type(function: Any, options: dict[str, Any]) -> Any:
    """The numba type by which other kernels call `function`, compiled with these jit options."""
    known: dict[Any, Any] = {}

    def build(arguments: tuple[Any, ...]) -> Any:
        flags = Flags()
        cpu_target.options.parse_as_flags(flags, options)
        flags.no_compile = flags.no_cpython_wrapper = True
        key = arguments, flags.get_mangle_string()  # some flags are inherited from the caller
        if key not in known:
            typing, target = cpu_target.typing_context, cpu_target.target_context
            library = _LinkOnly(target.codegen(), function.__qualname__)
            known[key] = compile_extra(
                typing, target, function, arguments, None, flags, {}, library
            )
        return known[key]

    class Call(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, positional: Any, named: Any) -> Any:
            parameters = inspect.signature(function)
            bound = parameters.bind(*positional, **named)
            bound.apply_defaults()
            # A constant argument would otherwise get a copy of the callee to itself.
            arguments = tuple(
                types.unliteral(value) if isinstance(value, types.Type) else types.Omitted(value)
                for value in bound.args
            )
            return build(arguments).signature.replace(pysig=parameters)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = build(tuple(signature.args))
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    return types.Function(Call)
