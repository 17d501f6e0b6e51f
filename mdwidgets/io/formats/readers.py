"""One reader for each way of storing frames."""

from typing import Any

from mdwidgets.io.formats.base import Reader
from mdwidgets.io.formats.dcd import DcdReader
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.foreign import SEEKABLE, SeekingReader, read_whole
from mdwidgets.io.formats.netcdf import NetcdfReader, read_restart
from mdwidgets.io.formats.text_formats import (
    GroReader,
    LammpsReader,
    MdcrdReader,
    PdbReader,
    XyzReader,
)
from mdwidgets.io.formats.xdr import TrrReader, XtcReader

READERS = {
    "dcd": DcdReader,
    "gro": GroReader,
    "lammpstrj": LammpsReader,
    "nc": NetcdfReader,
    "pdb": PdbReader,
    "trr": TrrReader,
    "xtc": XtcReader,
    "xyz": XyzReader,
}


def open_reader(file: SourceFile, kind: str, topology: Any, angles: list[float] | None) -> Reader:
    """The reader for a file of this kind. Some need the MDTraj topology and its box's angles."""
    if kind in READERS:
        return READERS[kind](file)
    if kind == "ncrst" and file.read(0, 3) == b"CDF":
        return read_restart(file)
    if kind == "mdcrd":
        return MdcrdReader(file, topology.n_atoms, angles)
    return SeekingReader(file, kind) if kind in SEEKABLE else read_whole(file, kind, topology)
