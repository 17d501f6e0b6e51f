"""How two frames are compared: which atoms, and by TM-score or RMSD."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.rmsd import Atoms, Centred, paired
from mdwidgets.arrays import Bytes, Floats, Ints
from mdwidgets.errors import SelectionError
from mdwidgets.io import Trajectory
from mdwidgets.io.trajectory.view import system_of
from mdwidgets.kernels import tm
from mdwidgets.runtime.parallel import stop_flag
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.runtime.resources import require_memory

TASK_MICROSECONDS = 20_000
"""Work in one task: enough to hide Python's share, and little enough to spread evenly."""


@dataclass(frozen=True, eq=False)
class Measure:
    """Some atoms of a trajectory, and the metric on them. `d0` is None for RMSD.

    A score is a TM-score or an RMSD in Å. A distance is 1 − TM or an RMSD.
    """

    traj: Trajectory
    atoms: Atoms
    d0: float | None

    @classmethod
    def of(
        cls, traj: Trajectory, select: Any, metric: str, d0: float | None, fit: Any = None
    ) -> "Measure":
        """From checked settings. For TM-score, a `d0` of None is the standard one."""
        if metric == "rmsd":
            return cls(traj, Atoms.of(traj, select, fit), None)
        atoms = Atoms(_one_a_residue(traj, select))
        require_memory(
            tm.workspace_bytes(len(atoms)),
            f"The TM-score of {len(atoms):,} residues",
            "Select one chain or domain, or use RMSD.",
        )
        return cls(traj, atoms, d0 or tm.standard_d0(len(atoms)))

    @property
    def metric(self) -> str:
        return "rmsd" if self.d0 is None else "tm"

    @property
    def key(self) -> tuple[Any, ...]:
        """All that a score depends on, for `stage`."""
        return self.traj.identity, self.atoms.key, self.d0

    @property
    def pair_microseconds(self) -> float:
        """A rough cost, which sizes tasks and samples alike on every machine."""
        n = len(self.atoms)
        return 0.2 + n / 200 if self.d0 is None else 1 + n * min(n, tm.LONG_CHAIN) / 200

    @property
    def warnings(self) -> tuple[str, ...]:
        table = self.traj.residues
        atoms = self.atoms.measured
        chains = len(set(table.chain[np.isin(table.ca, atoms)].tolist()))
        if chains < 2:
            return ()
        columns = system_of(self.traj).columns
        own = columns.residues[columns.atoms[atoms[0]][2]][4]
        first = len({residue[4] for residue in columns.residues if residue[4] < own})
        return (
            f"The selection spans {chains} chains, which are compared as one rigid body with "
            "their residues paired in order, so identical chains that trade places count as a "
            f"change. To follow one chain, use select='name CA and chainid {first}'.",
        )

    def block_frames(self, client: Any = None) -> int:
        """Frames for one task that scores each once or twice. Time limits it, not memory."""
        frames = max(8, min(round(TASK_MICROSECONDS / self.pair_microseconds), 8192))
        return frames if client is None else 8 * frames

    def read(self, frames: Any, progress: ProgressCallback | None = None) -> Centred:
        """Some frames of the trajectory."""
        return Centred.read(self.traj, self.atoms, frames, progress)

    def scores(self, frames: Centred, first: ArrayLike, second: ArrayLike) -> Floats:
        """The score of ``frames[first[k]]`` to ``frames[second[k]]``, for every k."""
        i, j = (np.array(places, np.int64) for places in np.broadcast_arrays(first, second))
        if self.d0 is None:
            return paired(frames[i], frames[j])
        return tm.tm_pairs(frames.xyz, i, j, *self.kernel_arguments()[1:])

    def flip(self, values: Any) -> Any:
        """Scores as distances, or distances as scores."""
        return values if self.d0 is None else 1 - values

    def kernel_arguments(self) -> tuple[int, float, tm.Workspace, Bytes]:
        """The last four arguments of the kernels, for use on this thread alone."""
        residues = 3 if self.d0 is None else len(self.atoms)
        n_fit = len(self.atoms) - len(self.atoms.measured)
        return n_fit, float(self.d0 or 0), tm.workspace(residues), stop_flag()


def _one_a_residue(traj: Trajectory, select: Any) -> Ints:
    """The TM-score counts residues, so it takes the Cα of a fuller selection."""
    atoms = traj.select(select)
    alphas = atoms[np.isin(atoms, traj.residues.ca)]
    if len(alphas) == len(atoms):
        return atoms
    if len(np.unique(system_of(traj).owner[atoms])) == len(atoms):
        return atoms
    if len(alphas) < 3:
        raise SelectionError(
            "TM-score needs one atom from each of at least 3 residues, and the selection holds "
            f"{len(alphas)} Cα among {len(atoms):,} atoms. Select more residues, or use RMSD."
        )
    return alphas
