"""Turn frames into a scene for ``view.js``: superposed models, their colours and their labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mdtraj
import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.rmsd import superpose
from mdwidgets.arrays import Floats, Ints, even_sample
from mdwidgets.io import Trajectory
from mdwidgets.io.formats.pdb import pdb_text
from mdwidgets.plots import colors, html
from mdwidgets.plots.colors import ColorScale
from mdwidgets.text import format_time

MOST_MODELS = 8
_MOST_ATOMS = 40_000  # in a scene; past this, fewer frames are shown
_STICK_RESIDUES = 40  # side chains would clutter anything larger
_SECONDARY = {"H": "h", "E": "e"}


@dataclass(frozen=True, eq=False)
class Decoration:
    """How a widget wants its selected frames shown. Sequences follow the frames' order.

    Attributes
    ----------
    names
        What each frame is, such as "medoid". Frames past its end get no name.
    colors
        Each frame's colour, in place of the usual cycle.
    residue_values, scale
        Given a frame's place in the selection, a value for each of ``traj.residues``; and the
        scale that colours them. It is called only for the few frames that are drawn.
    ghosts
        Draw all but the first frame thin and translucent.
    distances
        Pairs of atom indices, drawn and measured on the first frame.
    note
        A line of plain text above the frames' labels.
    """

    names: Sequence[str] = ()
    colors: Sequence[str] = ()
    residue_values: Callable[[int], ArrayLike] | None = None
    scale: ColorScale | None = None
    ghosts: bool = False
    distances: Sequence[tuple[int, int]] = ()
    note: str = ""


class SceneMaker:
    """Makes scenes of one trajectory, all in the orientation of the first."""

    def __init__(self, traj: Trajectory) -> None:
        self.traj = traj
        residues = traj.residues
        self._atoms = _solute(traj)
        self._fit = residues.ca[residues.ca >= 0] if len(residues) >= 3 else self._atoms
        self._style = "cartoon" if residues.has_backbone else "trace" if len(residues) else "atoms"
        self._anchor: Floats | None = None

    def make(self, frames: Sequence[int], look: Decoration) -> tuple[dict[str, Any], str]:
        """The scene, and its legend in HTML. Of many frames, an even sample is shown."""
        room = int(np.clip(_MOST_ATOMS // len(self._atoms), 2, MOST_MODELS))
        sample = even_sample(len(frames), room)
        shown = [frames[k] for k in sample]
        pairs = np.array(look.distances, np.int64).reshape(-1, 2)
        atoms = np.union1d(self._atoms, pairs)
        xyz = self.superposed(shown, atoms)
        owners = np.array([self.traj.topology.atom(atom).residue.index for atom in atoms])
        secondary = self._secondary(xyz, atoms, owners)
        models, keys = [], []
        for order, k in enumerate(sample):
            ghost = look.ghosts and order > 0
            color = look.colors[k] if k < len(look.colors) else colors.category(order)
            model = {
                "pdb": pdb_text(self.traj.topology, xyz[order], atoms),
                "color": color,
                "colors": self._atom_colors(look, k, owners),
                "opacity": 0.45 if ghost else 1.0,
                "secondary": secondary[order],
                "sticks": len(self.traj.residues) <= _STICK_RESIDUES
                and (len(shown) <= 2 or look.ghosts)
                and not ghost,
                "distances": np.searchsorted(atoms, pairs).tolist() if order == 0 else [],
            }
            models.append(model)
            name = f"{look.names[k]}: " if k < len(look.names) and look.names[k] else ""
            glyph = "" if model["colors"] else "●"
            keys.append(html.key(color, name + self.label(frames[k]), glyph, 0.6 if ghost else 1))
        scene = {"style": self._style, "models": models, "frames": ",".join(map(str, shown))}
        counted = f"{len(shown)} of {len(frames):,} frames. " if len(shown) < len(frames) else ""
        ends = xyz[0, np.searchsorted(atoms, pairs)]
        lengths = "".join(
            f" · {d:.1f} Å here" for d in np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        )
        heads = [
            html.color_bar(look.scale) if look.scale else "",
            html.escape(counted + look.note + lengths),
        ]
        return scene, "".join(f"<div>{line}</div>" for line in (*heads, *keys) if line)

    def label(self, frame: int) -> str:
        """A frame's number in the loaded trajectory, its time and its file."""
        words = [f"frame {self.traj.source_of(frame)[0]}"]
        if (time := self.traj.time_of([frame])) is not None:
            words.append(format_time(float(time[0]), 6))
        if file := self.traj.locate(frame).file:
            words.append(Path(file).name)
        return " · ".join(words)

    def superposed(self, frames: Sequence[int], atoms: Ints) -> Floats:
        """Coordinates of `atoms` (sorted), with every frame fitted to the first on Cα."""
        xyz = self.traj.coordinates(atoms, list(frames))
        fit = np.searchsorted(atoms, self._fit)
        if self._anchor is None:  # turned so that its broadest side faces the viewer
            centred = xyz[0, fit] - xyz[0, fit].mean(axis=0)
            axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
            self._anchor = centred @ (axes * np.sign(np.linalg.det(axes)))
        target = np.zeros_like(xyz[0])
        target[fit] = self._anchor
        return superpose(xyz, superpose(xyz[:1], target, fit)[0], fit)

    def solute_pdb(self, frames: Sequence[int]) -> str:
        """The frames as superposed PDB models, with hydrogens and without solvent."""
        atoms = _solute(self.traj, hydrogens=True)
        return pdb_text(self.traj.topology, self.superposed(frames, atoms), atoms)

    def _secondary(self, xyz: Any, atoms: Any, owners: Any) -> list[str | None]:
        """Each model's DSSP code by atom, which NGL would otherwise guess from Cα alone."""
        if self._style != "cartoon":
            return [None] * len(xyz)
        topology = self.traj.topology.subset(atoms)
        codes = mdtraj.compute_dssp(mdtraj.Trajectory(xyz / 10, topology))
        places = np.unique(owners, return_inverse=True)[1]
        return ["".join(_SECONDARY.get(code, "l") for code in model[places]) for model in codes]

    def _atom_colors(self, look: Decoration, k: int, owners: Any) -> list[int] | None:
        if look.residue_values is None or look.scale is None:
            return None
        values = np.full(self.traj.topology.n_residues, np.nan)
        values[self.traj.residues.index] = look.residue_values(k)
        return [int(code[1:], 16) for code in look.scale.hex(values[owners])]


def _solute(traj: Trajectory, hydrogens: bool = False) -> Ints:
    """Amino acids, caps and ligands. A kind of residue with many copies is solvent or lipid."""
    amino = set(traj.residues.index.tolist())
    others: dict[str, list[Any]] = {}
    kept = []
    for residue in traj.topology.residues:
        if residue.index in amino:
            kept.append(residue)
        elif not residue.is_water:
            others.setdefault(residue.name, []).append(residue)
    for copies in others.values():
        if not amino or len(copies) <= (4 if copies[0].n_atoms == 1 else 12):
            kept += copies
    atoms = [
        atom.index
        for residue in kept
        for atom in residue.atoms
        if hydrogens or getattr(atom.element, "atomic_number", 0) != 1
    ]
    return np.union1d(atoms or range(traj.n_atoms), traj.residues.ca[traj.residues.ca >= 0])
