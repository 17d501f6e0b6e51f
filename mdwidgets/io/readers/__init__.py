"""One reader for each way of storing frames."""

from mdwidgets.io.files import SourceFile
from mdwidgets.io.readers.base import Reader
from mdwidgets.io.readers.dcd import DcdReader
from mdwidgets.io.readers.foreign import SEEKABLE, SeekingReader, read_whole
from mdwidgets.io.readers.netcdf import NetcdfReader
from mdwidgets.io.readers.text_formats import (
    GroReader,
    LammpsReader,
    MdcrdReader,
    PdbReader,
    XyzReader,
)
from mdwidgets.io.readers.xdr import TrrReader, XtcReader
from mdwidgets.io.topology import Columns

_OWN = {
    "dcd": DcdReader,
    "gro": GroReader,
    "lammpstrj": LammpsReader,
    "nc": NetcdfReader,
    "pdb": PdbReader,
    "trr": TrrReader,
    "xtc": XtcReader,
    "xyz": XyzReader,
}


def open_reader(
    file: SourceFile, kind: str, topology: Columns, angles: list[float] | None
) -> Reader:
    """The reader for a file of this kind. Some need the topology and its box's angles."""
    if kind in _OWN:
        return _OWN[kind](file)
    if kind == "mdcrd":
        return MdcrdReader(file, len(topology.atoms), angles)
    return SeekingReader(file, kind) if kind in SEEKABLE else read_whole(file, kind, topology)
