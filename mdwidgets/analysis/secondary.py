"""Secondary structure by MDTraj's DSSP, whatever the residues and atoms are called."""

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Bytes, Floats, Ints, Strings
from mdwidgets.io.system.residues import ResidueTable

COIL, HELIX, STRAND = 0, 1, 2


class Dssp:
    """DSSP of the amino acids at `rows` of the table; by default, of all that have N, Cα and C.

    Attributes
    ----------
    rows, atoms
        (residues,): those rows. (atoms,): the backbone atoms whose coordinates it takes.
    """

    def __init__(self, table: ResidueTable, rows: ArrayLike | None = None) -> None:
        import mdtraj as md

        sites = np.stack([table.n, table.ca, table.c, table.o], axis=1)
        whole = np.flatnonzero((sites[:, :3] >= 0).all(axis=1))
        self.rows: Ints = whole if rows is None else np.asarray(rows, np.int64)
        self.atoms: Ints = sites[self.rows][sites[self.rows] >= 0]
        # MDTraj must see standard names, and a chain for each unbroken stretch.
        self._topology, following = md.Topology(), None
        for row in self.rows.tolist():
            if table.n[row] != following:
                chain = self._topology.add_chain()
            following = table.next_n[row]
            proline = str(table.name[row]).upper()[-3:] in ("PRO", "HYP", "DPR")
            residue = self._topology.add_residue("PRO" if proline else "ALA", chain)
            for name, site in zip(("N", "CA", "C", "O"), sites[row], strict=True):
                if site >= 0:
                    self._topology.add_atom(name, md.element.get_by_symbol(name[0]), residue)

    def letters(self, xyz: Floats) -> Strings:
        """(frames, residues): DSSP's letters, with C for none, from (frames, atoms, 3) in Å."""
        import mdtraj as md

        if not len(self.rows):
            return np.full((len(xyz), 0), "C")
        found = md.compute_dssp(md.Trajectory(xyz / 10, self._topology), simplified=False)
        return np.where((found == " ") | (found == "NA"), "C", found).astype("U1")

    def kinds(self, xyz: Floats) -> Bytes:
        """As `letters`, but only `COIL`, `HELIX` or `STRAND`."""
        letters = self.letters(xyz)
        kinds = HELIX * np.isin(letters, list("HGI")) + STRAND * np.isin(letters, list("EB"))
        return kinds.astype(np.uint8)
