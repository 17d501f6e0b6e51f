"""Read a pickled DataFrame without running anything that the file names.

A pickle is a program that calls whatever it likes. Here each name on a short list stands for a
class that only records its arguments, and any other name is refused. The columns are then taken
from those records, so that not even pandas or NumPy is called with arguments from the file.
"""

import io
import pickle
import pickletools
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.errors import FileError
from mdwidgets.io.tables.files import read_bytes

ALLOWED = frozenset(
    {
        "builtins.slice",
        "numpy.dtype",
        "numpy.ndarray",
        "numpy.core.multiarray._reconstruct",
        "numpy.core.numeric._frombuffer",
        "pandas.core.frame.DataFrame",
        "pandas.core.indexes.base.Index",
        "pandas.core.indexes.base._new_Index",
        "pandas.core.indexes.range.RangeIndex",
        "pandas.core.internals.managers.BlockManager",
        "pandas._libs.internals._unpickle_block",
        # The same under NumPy 2 and pandas 3, which has an array of its own for text.
        "numpy._core.multiarray._reconstruct",
        "numpy._core.numeric._frombuffer",
        "pandas.DataFrame",
        "pandas.Index",
        "pandas.RangeIndex",
        "pandas.StringDtype",
        "pandas.arrays.StringArray",
        "pandas._libs.arrays.__pyx_unpickle_NDArrayBacked",
        # Text columns of pandas 3 where PyArrow is installed.
        "builtins.bytearray",
        "pandas.arrays.ArrowStringArray",
        "pyarrow.lib._restore_array",
        "pyarrow.lib.py_buffer",
        "pyarrow.lib.type_for_alias",
    }
)

_REFUSED_OPCODES = ("EXT", "PERSID", "BINPERSID", "NEXT_BUFFER")


def read_pickled_table(file: Path) -> dict[str, NDArray[Any]]:
    """The columns of the DataFrame in `file`, by name. Raises `FileError` for anything else."""
    data = read_bytes(file, 100, "It is too large to be one state's observables.")
    try:
        # The unpickler allocates whatever sizes the file claims, so those are checked first.
        for opcode, argument, _ in pickletools.genops(data):
            oversized = opcode.name.endswith(("PUT", "FRAME")) and int(argument or 0) > len(data)
            if oversized or opcode.name.startswith(_REFUSED_OPCODES):
                raise ValueError(f"it holds an unexpected {opcode.name}")
        return _columns(_Recorder(io.BytesIO(data)).load())
    except _Refused as error:
        raise FileError(
            f"{file} was not opened: it asks for {error.args[0]!r:.100}, which a BICePs table "
            "does not need. Nothing in it was run. If you trust the file, read it with pandas "
            "and give its columns to Ensemble()."
        ) from None
    except Exception as error:  # a damaged pickle can fail in any way
        raise FileError(
            f"{file} is not a table pickled by BICePs, or it is damaged ({error!s:.100}). "
            "Copy it again, or prepare it again with BICePs 2."
        ) from error


class _Refused(Exception):
    pass


class _Call:
    """What a pickle would have called, with its arguments and the state it would have set."""

    name: str
    args: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *args: Any) -> "_Call":
        call = super().__new__(cls)
        call.args = args
        return call

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Recorder(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        if f"{module}.{name}" not in ALLOWED:
            raise _Refused(f"{module}.{name}")
        return type(name, (_Call,), {"name": name})  # new each time, so no file can alter it


def _columns(frame: Any) -> dict[str, NDArray[Any]]:
    if not isinstance(frame, _Call) or frame.name != "DataFrame":
        raise ValueError("it holds no DataFrame")
    manager = frame.state.get("_mgr") or frame.state["_data"]
    if manager.args:
        blocks, axes = [block.args[:2] for block in manager.args[0]], manager.args[1]
    else:  # before pandas 1.3
        layout = manager.state[3]["0.14.1"]
        blocks, axes = [(b["values"], b["mgr_locs"]) for b in layout["blocks"]], layout["axes"]
    names = _array(axes[0].args[1]["data"])
    columns: dict[str, NDArray[Any]] = {}
    for values, places in blocks:
        own = names[slice(*places.args) if places.name == "slice" else _array(places)]
        columns.update(zip(map(str, own), np.atleast_2d(_array(values)), strict=True))
    if len(columns) != len(names) or len({column.shape for column in columns.values()}) != 1:
        raise ValueError("its columns do not fit together")
    return columns


def _array(call: Any) -> NDArray[Any]:
    if call.name == "__pyx_unpickle_NDArrayBacked":
        return _array(call.state[1])
    if call.name == "ArrowStringArray":
        return _arrow_text(*call.state["_pa_array"].args[0][:5])
    if call.name == "_frombuffer":
        data, dtype, shape, order = call.args[:4]
    else:
        _, shape, dtype, fortran, data = call.state
        order = "F" if fortran else "C"
    code, byte_order = dtype.args[0], dtype.state[1]
    if code in ("O4", "O8") and all(isinstance(x, str | int | float | None) for x in data):
        return np.array(data, object).reshape(shape)  # listed in C order, whatever the layout
    if not re.fullmatch(r"[<>|=][biuf][1248]", byte_order + code):
        raise ValueError("a column holds neither numbers nor text")
    return np.frombuffer(data, byte_order + code).reshape(shape, order=order)


def _arrow_text(kind: Any, length: int, nulls: int, skipped: int, buffers: Any) -> NDArray[Any]:
    """Arrow keeps text as one run of UTF-8, and the places at which to cut it."""
    held = (buffer.args[0] for buffer in buffers[1:])
    places, text = (data.args[0] if isinstance(data, _Call) else data for data in held)
    width = {"string": "<i4", "large_string": "<i8"}[kind.args[0]]
    cuts = np.frombuffer(places, width)[skipped : skipped + length + 1].tolist()
    if cuts != sorted(cuts):
        raise ValueError("its text is out of order")
    return np.array([text[start:stop].decode() for start, stop in pairwise(cuts)], object)
