"""An MDTraj topology whose residues' atoms do not follow one another."""

from collections.abc import Iterable, Iterator
from typing import Any

import mdtraj

from mdwidgets.io.system.topology import TopologyTable


class ScatteredTopology(mdtraj.Topology):
    """Keeps atoms in the order of the coordinates, where MDTraj would go residue by residue."""

    @property
    def atoms(self) -> Iterator[Any]:
        """The atoms, by index."""
        return (self.atom(index) for index in range(self.n_atoms))

    def copy(self) -> mdtraj.Topology:
        """A copy with the same atom indices."""
        return TopologyTable.of(self).to_mdtraj()

    def subset(self, atom_indices: Iterable[int]) -> mdtraj.Topology:
        """Some atoms, in ascending order."""
        return TopologyTable.of(self).subset(sorted(map(int, atom_indices))).to_mdtraj()
