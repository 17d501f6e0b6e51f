"""PDB text from coordinates, for the 3D view and for exports."""

from __future__ import annotations

import re
from collections.abc import Iterator
from string import ascii_letters, ascii_uppercase, digits
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.errors import DataError

if TYPE_CHECKING:
    import mdtraj

_CHAIN_NAMES = ascii_uppercase + ascii_letters[:26] + digits
_UNPRINTABLE = re.compile("[^ -~]")


def pdb_text(topology: mdtraj.Topology, xyz: ArrayLike, atoms: ArrayLike | None = None) -> str:
    """A PDB file's text, with a MODEL for each structure if there are several.

    Parameters
    ----------
    xyz
        Coordinates in Å, as (models, atoms, 3) or (atoms, 3).
    atoms
        The topology's indices of those atoms. All by default.
    """
    models = np.asarray(xyz)
    models = models[None] if models.ndim == 2 else models
    template = PdbTemplate(topology, atoms)
    if len(models) == 1:
        return template.atom_lines(models[0]) + "END\n"
    return "".join(template.model(n, frame) for n, frame in enumerate(models, 1)) + "END\n"


class PdbTemplate:
    """The columns that all models share, formatted once."""

    def __init__(self, topology: mdtraj.Topology, atoms: ArrayLike | None = None) -> None:
        indices = range(topology.n_atoms) if atoms is None else np.asarray(atoms).tolist()
        self._n_atoms = len(indices)
        self._lines = "".join(_lines([topology.atom(index) for index in indices]))

    def atom_lines(self, xyz: ArrayLike) -> str:
        """The ATOM and TER records of one structure, (atoms, 3) in Å."""
        xyz = np.asarray(xyz)
        if xyz.shape != (self._n_atoms, 3):
            raise DataError(f"Expected coordinates of {self._n_atoms:,} atoms, not {xyz.shape}.")
        reach = max(xyz.max(initial=0), -10 * xyz.min(initial=0))
        if not reach < 9.9e5:
            raise DataError("These coordinates do not fit the PDB format. Write XTC or DCD.")
        lines = self._lines
        if reach > 9999:  # give up decimals rather than shift the columns
            lines = lines.replace(3 * "%8.3f", 3 * ("%8.2f" if reach < 99990 else "%8.1f"))
        return lines % tuple(xyz.ravel().tolist())

    def model(self, number: int, xyz: ArrayLike, time: float | None = None) -> str:
        """One MODEL, with its time in ps in a title as GROMACS writes it."""
        title = "" if time is None else f"TITLE     mdwidgets t= {time:.5f}\n"
        return f"{title}MODEL {number:8d}\n{self.atom_lines(xyz)}ENDMDL\n"


def _lines(atoms: list[Any]) -> Iterator[str]:
    for serial, atom in enumerate(atoms, 1):
        residue, chain = atom.residue, atom.residue.chain
        if serial > 1 and chain is not atoms[serial - 2].residue.chain:
            yield "TER\n"
        symbol = atom.element.symbol if getattr(atom.element, "atomic_number", 0) else ""
        name = f" {atom.name}" if len(atom.name) < 4 and len(symbol) < 2 else atom.name
        chain_name = getattr(chain, "letter", None)
        if chain_name is None:  # a topology that is not ours
            chain_name = (chain.chain_id or "").strip()
            if len(chain_name) != 1:
                chain_name = _CHAIN_NAMES[chain.index % len(_CHAIN_NAMES)]
        number = residue.resSeq if -1000 < residue.resSeq < 10000 else residue.resSeq % 10000
        start = (
            f"ATOM  {serial % 100000:5d} {name:<4.4} {residue.name.rjust(3):<4.4}{chain_name:1.1}"
            f"{number:4d}{getattr(residue, 'insertion_code', ''):1.1}   "
        )
        plain = _UNPRINTABLE.sub("?", start).replace("%", "%%")
        yield f"{plain}%8.3f%8.3f%8.3f  1.00  0.00          {symbol.upper():>2.2}\n"
