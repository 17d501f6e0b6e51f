"""Turn frames into a scene for ``view.js``: superposed models, their colours and their labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.rmsd import superpose
from mdwidgets.analysis.secondary import Dssp
from mdwidgets.arrays import Floats, Ints, even_sample
from mdwidgets.io import Trajectory
from mdwidgets.io.formats.pdb import PdbTemplate, pdb_text
from mdwidgets.io.system.chains import NUCLEOTIDE
from mdwidgets.io.system.selection import NAMED
from mdwidgets.io.trajectory.view import system_of
from mdwidgets.plots import colors, html
from mdwidgets.plots.colors import ColorScale
from mdwidgets.text import format_time, residues_named

STYLES = {
    "Automatic": None,
    "Cartoon": "cartoon",
    "Backbone": "trace",
    "Sticks": "atoms",
    "Spheres": "spheres",
}
COLORINGS = {
    "The method's value": "method",
    "Chain": "chain",
    "Secondary structure": "secondary",
    "Displacement": "displacement",
}
UNLIT: dict[str, Any] = {"atoms": [], "labels": {}}
MOST_MODELS = 8
_MOST_ATOMS = 40_000  # in a scene; past this, fewer frames are shown
_STICK_RESIDUES = 40  # side chains would clutter anything larger
_MOST_IN_FOCUS = 400  # atoms, past which nothing would stand out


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
    residue_index
        The topology's residues that those values are for, if not ``traj.residues``.
    ghosts
        Draw all but the first frame thin and translucent.
    distances
        Pairs of atom indices, drawn and measured on the first frame.
    note
        A line of plain text above the frames' labels.
    select, fit
        The atoms of the result's RMSD. Frames are superposed as they are there, and with a `fit`
        the measured atoms stand out.
    """

    names: Sequence[str] = ()
    colors: Sequence[str] = ()
    residue_values: Callable[[int], ArrayLike] | None = None
    scale: ColorScale | None = None
    ghosts: bool = False
    distances: Sequence[tuple[int, int]] = ()
    note: str = ""
    select: Any = None
    fit: Any = None
    residue_index: Ints | None = None


class _Shown:
    """What all scenes of some atoms share."""

    def __init__(self, traj: Trajectory, atoms: Ints) -> None:
        self.atoms = atoms
        self.template = PdbTemplate(traj.topology, atoms)
        self.owners = system_of(traj).owner[atoms]
        self.places = np.unique(self.owners, return_inverse=True)[1]
        self.labels = residue_labels(traj, atoms)
        self.message: dict[str, Any] | None = None


class SceneMaker:
    """Makes scenes of one trajectory, all in the orientation of the first."""

    def __init__(self, traj: Trajectory) -> None:
        self.traj = traj
        self._system = system = system_of(traj)
        self._atoms = system.solute()
        self._core = system.spine if len(system.spine) >= 3 else self._atoms
        ribbons = traj.residues.has_backbone or system.main_kind == NUCLEOTIDE
        self._style = "cartoon" if ribbons else "trace" if len(traj.residues) else "atoms"
        self._anchor: int | None = None
        self._targets: dict[bytes, Floats] = {}
        self._shown: _Shown | None = None

    def make(
        self,
        frames: Sequence[int],
        look: Decoration,
        style: str | None = None,
        coloring: str = "method",
    ) -> tuple[dict[str, Any], str]:
        """The scene, and its legend in HTML. Of many frames, an even sample is shown."""
        style = style or self._style
        if coloring == "displacement":
            frames, look = frames[:2], self._displacement(frames, look)
        room = int(np.clip(_MOST_ATOMS // len(self._atoms), 2, MOST_MODELS))
        sample = even_sample(len(frames), room)
        shown = [frames[k] for k in sample]
        pairs = np.array(look.distances, np.int64).reshape(-1, 2)
        focus: Any = [] if look.fit is None else self.traj.select(look.select, minimum=1)
        focus = focus if len(focus) <= _MOST_IN_FOCUS else []
        atoms = np.union1d(self._atoms, np.r_[pairs.ravel(), focus]).astype(np.int64)
        if self._shown is None or not np.array_equal(atoms, self._shown.atoms):
            self._shown = _Shown(self.traj, atoms)
        template, owners = self._shown.template, self._shown.owners
        xyz = self.superposed(shown, atoms, look)
        if self._shown.message is None:
            pdb, places = template.atom_lines(xyz[0]) + "END\n", self._shown.places.tolist()
            self._shown.message = {"pdb": pdb, "labels": self._shown.labels, "owners": places}
            self._shown.message["ligands"] = np.flatnonzero(~self._system.polymer()[atoms]).tolist()
        secondary = self._secondary(xyz, atoms, owners)
        key = html.color_bar(look.scale) if look.scale else ""
        paints = [self._atom_colors(look, k, owners) for k in sample]
        if coloring in ("chain", "secondary"):
            paints, key = self._categories(coloring, owners, secondary)
        models, keys = [], []
        for order, k in enumerate(sample):
            ghost = look.ghosts and order > 0
            color = look.colors[k] if k < len(look.colors) else colors.category(order)
            model = {
                "color": color,
                "colors": paints[order],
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
        scene = {"style": style, "models": models, "frames": ",".join(map(str, shown)), "xyz": xyz}
        scene |= {"atoms": self._shown.message, "focus": np.searchsorted(atoms, focus).tolist()}
        counted = f"{len(shown)} of {len(frames):,} frames. " if len(shown) < len(frames) else ""
        ends = xyz[0, np.searchsorted(atoms, pairs if len(pairs) <= 3 else pairs[:0])]
        lengths = "".join(
            f" · {d:.1f} Å here" for d in np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        )
        heads = [key, html.escape(counted + look.note + lengths)]
        return scene, "".join(f"<div>{line}</div>" for line in (*heads, *keys) if line)

    def positions(self, frames: Sequence[int], look: Decoration) -> Floats:
        """(frames, atoms, 3): where the atoms of the last scene are in other frames."""
        assert self._shown is not None
        return self.superposed(frames, self._shown.atoms, look, singly=True)

    def lit(self, residues: Sequence[int | str]) -> dict[str, Any]:
        """The last scene's atoms in these residues, and each residue's label by an atom of it."""
        if (shown := self._shown) is None or not residues:
            return UNLIT
        places = residues_named(shown.labels, residues)
        members = {k: np.flatnonzero(shown.places == k) for k in places}
        return {
            "atoms": [atom for own in members.values() for atom in own.tolist()],
            "labels": {str(own[len(own) // 2]): shown.labels[k] for k, own in members.items()},
        }

    def residue_of(self, atom: int) -> str:
        """The label of the residue of one of the last scene's atoms."""
        assert self._shown is not None
        return self._shown.labels[self._shown.places[atom]]

    def label(self, frame: int) -> str:
        """A frame's number in the loaded trajectory, its time and its file."""
        words = [f"frame {self.traj.source_of(frame)[0]}"]
        if (time := self.traj.time_of([frame])) is not None:
            words.append(format_time(float(time[0]), 6))
        if file := self.traj.locate(frame).file:
            words.append(Path(file).name)
        return " · ".join(words)

    def superposed(
        self, frames: Sequence[int], atoms: Ints, look: Decoration, singly: bool = False
    ) -> Floats:
        """Coordinates (frames, atoms, 3) of sorted `atoms`, fitted to the first unless `singly`."""
        chosen = look.select if look.fit is None else look.fit
        whole = chosen is None or (isinstance(chosen, str) and chosen.strip().lower() in NAMED)
        fitted = self._core if whole else self.traj.select(chosen)
        read = np.union1d(atoms, fitted)
        xyz, fit = self.traj.coordinates(read, list(frames)), np.searchsorted(read, fitted)
        target = np.zeros_like(xyz[0])
        target[fit] = self._target(frames[0], fitted)
        moved = superpose(xyz, target if singly else superpose(xyz[:1], target, fit)[0], fit)
        return moved[:, np.searchsorted(read, atoms)]

    def solute_pdb(self, frames: Sequence[int], look: Decoration) -> str:
        """The frames as superposed PDB models, with hydrogens and without solvent."""
        atoms = self._system.solute(hydrogens=True)
        return pdb_text(self.traj.topology, self.superposed(frames, atoms, look), atoms)

    def _target(self, frame: int, fitted: Ints) -> Floats:
        """Where these atoms are in the first frame shown, turned with its broadest side to us."""
        self._anchor = frame if self._anchor is None else self._anchor
        if (key := fitted.tobytes()) not in self._targets:
            core, own = (self.traj.coordinates(a, [self._anchor])[0] for a in (self._core, fitted))
            axes = np.linalg.eigh(np.cov(core.T, bias=True))[1][:, ::-1]
            self._targets[key] = (own - core.mean(axis=0)) @ (axes * np.sign(np.linalg.det(axes)))
        return self._targets[key]

    def _secondary(self, xyz: Any, atoms: Any, owners: Any) -> list[str | None]:
        """Each model's DSSP code by atom, which NGL would otherwise guess from Cα alone."""
        if not self.traj.residues.has_backbone:
            return [None] * len(xyz)
        dssp = self._dssp
        kinds = dssp.kinds(xyz[:, np.searchsorted(atoms, dssp.atoms)])
        letters = np.full((len(xyz), len(self._system.columns.residues)), b"l")
        letters[:, self.traj.residues.index[dssp.rows]] = np.array([b"l", b"h", b"e"])[kinds]
        return [model[owners].tobytes().decode() for model in letters]

    @cached_property
    def _dssp(self) -> Dssp:
        return Dssp(self.traj.residues)

    def _displacement(self, frames: Sequence[int], look: Decoration) -> Decoration:
        """Colour by how far residues lie apart in two frames; or in one, and the very first."""
        pair, residues = [*frames, 0][:2], self.traj.residues
        if not len(residues):
            return replace(look, note="Displacement is shown for amino acids only.")
        atoms, back = np.unique(residues.ca, return_inverse=True)
        first, second = self.superposed(pair, atoms, look)[:, back]
        moved = np.linalg.norm(first - second, axis=1)
        name = f"Displacement from frame {self.traj.source_of(pair[1])[0]} (Å)"
        scale = ColorScale(name, 0, max(1.0, float(np.ceil(np.quantile(moved, 0.95)))), "plasma")
        look = replace(look, residue_values=lambda _: moved, residue_index=None)
        return replace(look, scale=scale, ghosts=True, note="")

    def _categories(self, coloring: str, owners: Ints, secondary: Any) -> tuple[list[Any], str]:
        """Each model's colours by atom, for its chains or its secondary structure; and a key."""
        if coloring == "chain":
            chains = np.full(len(self._system.columns.residues), -1)
            for k, chain in enumerate(self._system.chains):
                chains[[*chain.residues, *chain.caps]] = k
            names = [chain.name for chain in self._system.chains]
            palette = {f"chain {n}": colors.CYCLE[k % 8] for k, n in enumerate(names)}
            kinds = [chains[owners]] * len(secondary)
        else:
            palette = {"helix": colors.HELIX, "strand": colors.STRAND}
            letters = (np.frombuffer((s or "l" * len(owners)).encode(), "S1") for s in secondary)
            kinds = [np.select([each == b"h", each == b"e"], [0, 1], -1) for each in letters]
        codes = np.array([int(code[1:], 16) for code in (*palette.values(), colors.GREY)])
        key = "".join(html.key(code, name) for name, code in list(palette.items())[:8])
        return [codes[each].tolist() for each in kinds], key

    def _atom_colors(self, look: Decoration, k: int, owners: Any) -> list[int] | None:
        if look.residue_values is None or look.scale is None:
            return None
        values = np.full(len(self._system.columns.residues), np.nan)
        rows = self.traj.residues.index if look.residue_index is None else look.residue_index
        values[rows] = look.residue_values(k)
        used, places = np.unique(owners, return_inverse=True)
        codes = np.array([int(code[1:], 16) for code in look.scale.hex(values[used])])
        return list(codes[places].tolist())


def residue_labels(traj: Trajectory, atoms: Ints | None = None) -> list[str]:
    """The labels of the residues of sorted `atoms`; by default, of all that are drawn."""
    system = system_of(traj)
    atoms = system.solute() if atoms is None else atoms
    firsts = np.unique(system.owner[atoms], return_index=True)[1]
    return system.residue_labels(atoms[firsts])
