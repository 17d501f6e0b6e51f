"""An MDTraj topology whose residues' atoms do not follow one another."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import mdtraj


class ScatteredTopology(mdtraj.Topology):
    """Keeps atoms in the order of the coordinates, where MDTraj would go residue by residue."""

    def __init__(self, tabulate: Callable[[mdtraj.Topology], Any]) -> None:
        super().__init__()
        self._tabulate = tabulate  # gives the `TopologyTable` through which it is copied

    @property
    def atoms(self) -> Iterator[Any]:
        """The atoms, by index."""
        return (self.atom(index) for index in range(self.n_atoms))

    def copy(self) -> mdtraj.Topology:
        """A copy with the same atom indices."""
        return self._tabulate(self).to_mdtraj()

    def subset(self, atom_indices: Iterable[int]) -> mdtraj.Topology:
        """Some atoms, in ascending order."""
        return self._tabulate(self).subset(sorted(map(int, atom_indices))).to_mdtraj()
