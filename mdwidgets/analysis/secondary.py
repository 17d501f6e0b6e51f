"""Secondary structure by DSSP, whatever the residues and atoms are called."""

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Bytes, Floats, Ints, Strings
from mdwidgets.io.system.residues import ResidueTable
from mdwidgets.kernels.dssp import LETTERS, assign

COIL, HELIX, STRAND = 0, 1, 2

_KINDS = np.array(
    [HELIX if c in "HGI" else STRAND if c in "EB" else COIL for c in LETTERS], np.uint8
)


class Dssp:
    """DSSP of the amino acids at `rows` of the table; by default, of all that have N, Cα and C.

    Attributes
    ----------
    rows, atoms
        (residues,): those rows. (atoms,): the backbone atoms whose coordinates it takes.
    """

    def __init__(self, table: ResidueTable, rows: ArrayLike | None = None) -> None:
        sites = np.stack([table.n, table.ca, table.c, table.o], axis=1)
        whole = np.flatnonzero((sites[:, :3] >= 0).all(axis=1))
        self.rows: Ints = whole if rows is None else np.asarray(rows, np.int64)
        present = sites[self.rows] >= 0
        self.atoms: Ints = sites[self.rows][present]
        places = np.where(present, present.cumsum().reshape(-1, 4) - 1, -1)
        stretch = np.cumsum(table.n[self.rows] != np.roll(table.next_n[self.rows], 1))
        names = table.name[self.rows].tolist()
        proline = np.array([name.upper()[-3:] in ("PRO", "HYP", "DPR") for name in names], bool)
        self._backbone = places, stretch, proline

    def letters(self, xyz: Floats) -> Strings:
        """(frames, residues): DSSP's letters, with C for none, from (frames, atoms, 3) in Å."""
        return np.array(list(LETTERS))[assign(xyz, *self._backbone)]

    def kinds(self, xyz: Floats) -> Bytes:
        """As `letters`, but only `COIL`, `HELIX` or `STRAND`."""
        return _KINDS[assign(xyz, *self._backbone)]
