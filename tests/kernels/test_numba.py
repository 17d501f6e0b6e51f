"""What the kernels rely on in numba beyond its documented interface. Each fails if that moves."""

import gc
import inspect

import numpy as np
import pytest
from numba import TypingError, njit, types
from numba.core import cgutils, event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult, compile_extra
from numba.core.registry import CPUDispatcher, cpu_target

from mdwidgets.kernels import cache
from mdwidgets.kernels.compiling import Kernel, compiled, inlined, kernel


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)


def scaled(x, by=2):
    return x * by


helper = inlined(scaled)


def caller(x):
    return helper(x) + helper(x, 3) + helper(by=4, x=x)


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (JITCodeLibrary, "_optimize_final_module"),
        (JITCodeLibrary, "_finalize_final_module"),
        (JITCodeLibrary, "_finalized"),
        (JITCodeLibrary, "has_dynamic_globals"),
        (CompileResult, "_reduce"),
        (CompileResult, "_rebuild"),
        (cgutils, "get_or_insert_function"),
        (cgutils, "raw_memcpy"),
        (cgutils, "voidptr_t"),
    ],
)
def test_the_name_exists(owner, name):
    assert hasattr(owner, name)


def test_the_compiler_takes_its_arguments_in_this_order():
    names = "typingctx targetctx func args return_type flags locals library"
    assert list(inspect.signature(compile_extra).parameters)[:8] == names.split()


def test_a_kernel_is_what_njit_makes_and_uses_our_cache(tmp_path):
    assert type(njit(scaled)) is CPUDispatcher and issubclass(Kernel, CPUDispatcher)
    first, second = kernel(caller), kernel(caller)
    assert first(1.5) == second(1.5) == 13.5
    assert len(list(tmp_path.glob("*.kernel"))) == 1
    assert not first.stats.cache_hits and second.stats.cache_hits
    assert gc.isenabled()


def test_only_the_outer_kernel_is_optimised_and_assembled(monkeypatch):
    seen = []
    for name in ("_optimize_final_module", "_finalize_final_module"):

        def spy(library, real=getattr(JITCodeLibrary, name)):  # noqa: B008
            seen.append(library.name)
            real(library)

        monkeypatch.setattr(JITCodeLibrary, name, spy)
    with event.install_recorder("numba:compile") as recorder:
        assert kernel(caller)(1j) == 9j
    assert seen.count("caller") == 2 and "scaled" not in seen
    assert recorder.buffer, "the widgets say that they are compiling on this event"


def test_the_private_options_take_effect():
    def allocate(n):
        return np.empty(n).size

    usual = kernel(allocate)
    assert usual(3) == 3
    assert "cfunc." not in usual.inspect_llvm((types.int64,))
    with pytest.raises(TypingError, match="empty"):
        compiled(_nrt=False)(allocate)(np.int32(3))


def test_the_cache_key_names_the_processor_and_every_property_of_an_array():
    assert len(cpu_target.target_context.codegen().magic_tuple()) == 3
    plain = types.Array(types.float32, 2, "C")
    changes = ({"readonly": True}, {"layout": "A"}, {"ndim": 1}, {"dtype": types.float64}, {})
    store = cache.KernelCache(scaled)
    assert len({store._path((plain.copy(**change),)) for change in changes}) == len(changes)
