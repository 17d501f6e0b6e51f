"""Find the files that the user means, and tell their formats."""

import glob
import os
import re
from pathlib import Path

from mdwidgets.errors import FileError
from mdwidgets.io.formats.files import SourceFile, is_desmond
from mdwidgets.io.formats.plain_text import read_text
from mdwidgets.text import listed

WITH_BOTH = ("pdb", "gro", "cif", "h5", "lh5", "mol2", "gsd", "hoomdxml", "arc")
TOPOLOGY_ONLY = ("psf", "prmtop", "tpr", "gromacs-top")
COORDINATES_ONLY = (
    *("xtc", "trr", "dcd", "nc", "nc4", "mdcrd", "lammpstrj", "xyz"),
    *("dtr", "stk", "rst7", "ncrst", "xml"),
)

_ALIASES = {
    **dict.fromkeys(["ent", "pdb1"], "pdb"),
    **dict.fromkeys(["mmcif", "pdbx"], "cif"),
    **dict.fromkeys(["parm7", "prm7", "parm"], "prmtop"),
    **dict.fromkeys(["ncdf", "netcdf"], "nc"),
    **dict.fromkeys(["crd", "trj"], "mdcrd"),
    **dict.fromkeys(["inpcrd", "restrt", "rst"], "rst7"),
    **dict.fromkeys(["top", "itp"], "gromacs-top"),
    "hdf5": "h5",
    "lammpsdump": "lammpstrj",
}
PACKED = (".gz", ".bz2", ".xz")
_BINARY = ("xtc", "trr", "dcd", "nc", "ncrst", "h5", "lh5", "gsd", "tpr")
_XDR_MAGIC = {1995: "xtc", 2023: "xtc", 1993: "trr"}


def kind_by_name(path: Path) -> str | None:
    """The format that a file's suffix names, in any letter case."""
    suffix = "dtr" if is_desmond(path) else _unpacked(path).suffix.lower().lstrip(".")
    kind = _ALIASES.get(suffix, suffix)
    return kind if kind in (*WITH_BOTH, *TOPOLOGY_ONLY, *COORDINATES_ONLY) else None


def stem(path: Path) -> str:
    """A file's name without its suffixes of format and compression."""
    return _unpacked(path).stem


def kind_of(file: SourceFile) -> str:
    """A file's format, by its first bytes where they tell, and otherwise by its name."""
    head, kind = file.read(0, 2048), kind_by_name(file.path)
    if found := _XDR_MAGIC.get(int.from_bytes(head[:4], "big")):
        return found
    if head.find(b"CORD", 0, 12) in (4, 8) and 0 in head[:4]:
        return "dcd"
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return "ncrst" if b"AMBERRESTART" in head else "nc"
    if head.startswith((b"\x89HDF", b"CDF\x05")) and kind in ("nc", "mdcrd"):
        return "nc4"
    if head.startswith(b"version https://git-lfs"):
        raise FileError(f"{file.path} is only a Git LFS pointer. Fetch it with: git lfs pull")
    if kind in _BINARY and file.path.suffix.lower() in PACKED:
        raise FileError(f"{file.path} is a compressed binary file. Unpack it first.")
    if kind == "gromacs-top" and re.search(rb"^%(VERSION|FLAG)", read_text(file, 2048), re.M):
        return "prmtop"
    if kind == "mdcrd" and file.path.suffix.lower() == ".crd":
        return _kind_of_crd(file)
    if kind is None:
        raise FileError(
            f"The format of {file.path} is not known. Give coordinates as XTC, TRR, DCD, NetCDF, "
            "PDB, GRO or another format that MDTraj reads, with the usual suffix. For others, "
            "pass an MDAnalysis Universe."
        )
    return kind


def find_files(name: str | os.PathLike[str]) -> list[Path]:
    """The file of this name or, if there is none, those that match it as a pattern."""
    path = absolute(name)
    if os.path.lexists(path) or not re.search(r"[*?[]", str(name)):
        return [path]
    # Brackets in the folders that exist are part of their names.
    base = next(parent for parent in path.parents if os.path.lexists(parent))
    pattern = str(path.relative_to(base))
    for attempt in (pattern, pattern.replace("[", "[[]")):
        if found := glob.glob(attempt, root_dir=base, recursive=True):  # noqa: PTH207
            return sorted((base / match for match in found), key=natural_key)
    raise FileError(f"No file matches {path}. Check the name and the working folder.")


def absolute(name: str | os.PathLike[str]) -> Path:
    """A path that survives a change of folder, and keeps the name of a link."""
    path = Path(os.path.expanduser(name)).absolute()  # noqa: PTH111 (Path's raises on "~nobody")
    return path.parent.resolve() / path.name if "\0" not in str(path) else path


def natural_key(path: Path) -> list[list[str | int]]:
    """Sorts ``part`` before ``part2``, and that before ``part10``, in folders' names too."""
    names = (*path.parent.parts, stem(path) if kind_by_name(path) else path.name, path.name)
    return [
        [int(piece) if place % 2 else piece for place, piece in enumerate(re.split("([0-9]+)", n))]
        for n in names
    ]


def topology_hint(path: Path) -> str:
    """A sentence on the files beside `path` that could be its topology."""
    usable = ("pdb", "gro", "psf", "prmtop", "tpr", "cif")
    try:
        names = sorted(
            other.name for other in path.parent.iterdir() if kind_by_name(other) in usable
        )
    except OSError:
        names = []
    return f" Its folder has {listed(names, 4)}." if names else ""


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED else path


def _kind_of_crd(file: SourceFile) -> str:
    """Amber's trajectories and restart files and CHARMM's structures all use this suffix."""
    lines = [*read_text(file, 512).splitlines(), b"", b""]
    if lines[0].startswith(b"*") and (lines[1].startswith(b"*") or b"." not in lines[1]):
        raise FileError(
            f"{file.path} is a CHARMM coordinate file. Give a PDB, PSF or DCD file instead, or "
            "pass an MDAnalysis Universe."
        )
    return "rst7" if b"".join(lines[1].split()[:1]).isdigit() else "mdcrd"
