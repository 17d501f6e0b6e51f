"""Input files for the tests, written by MDTraj and edited as users' programs would."""

import struct

import mdtraj as md
import numpy as np

from mdwidgets.examples.trajectories import DATA
from tests.oracles import kabsch_matrix

TIMED = ("xtc", "trr", "nc", "h5", "gro")
BOXED = ("xtc", "trr", "dcd", "nc", "h5", "gro", "pdb", "lammpstrj")
FORMATS = (*BOXED, "xyz", "mdcrd", "pdb.gz", "xyz.gz")
ROUNDING = 0.011  # Å; XTC and GRO keep a hundredth

BOXES = {
    "cube": ([36, 36, 36], [90, 90, 90]),
    "brick": ([33, 41, 52], [90, 90, 90]),
    "dodecahedron": ([42, 42, 42], [60, 60, 90]),
    "octahedron": ([42, 42, 42], [109.4712, 109.4712, 109.4712]),
    "triclinic": ([38, 43, 47], [75, 100, 112]),
}


def peptide(frames=38):
    """Consecutive frames of the bundled chignolin, 10 ps apart from 100 ps on."""
    with md.open(str(DATA / "chignolin-ff96.xtc")) as file:
        file.seek(7740)
        xyz = file.read(frames)[0]
    topology = md.load(str(DATA / "chignolin.pdb")).topology
    return md.Trajectory(xyz, topology, time=100 + 10.0 * np.arange(frames))


def save(traj, path):
    traj.save(str(path))
    return path


def retimed(traj, time):
    copy = traj[:]
    copy.time = np.asarray(time, float)
    return copy


def boxed(traj, shape="cube"):
    lengths, angles = (np.tile(np.array(x, float), (len(traj), 1)) for x in BOXES[shape])
    return md.Trajectory(traj.xyz.copy(), traj.topology, traj.time, lengths / 10, angles)


def wrapped(traj, shape="cube"):
    """Each atom put into the box, with the molecule centred on its corner."""
    split = boxed(traj, shape)
    box = split.unitcell_vectors.astype(float)
    centred = split.xyz - split.xyz.mean(axis=1, keepdims=True)
    split.xyz = (centred @ np.linalg.inv(box)) % 1 @ box
    return split


def shape_error(found, expected):
    """The largest difference in Å, after removing each frame's translation."""
    difference = np.asarray(found, float) - expected
    return np.abs(difference - difference.mean(axis=1, keepdims=True)).max()


def largest_rmsd(traj):
    xyz = traj.coordinates("ca")
    return kabsch_matrix(xyz[:1], xyz).max()


def with_residues(traj, residues, place):
    """Add residues, given as (name, [(atom, element), ...]), near `place` (Å)."""
    topology = traj.topology.copy()
    chain = topology.add_chain("Z")
    for number, (name, atoms) in enumerate(residues, 101):
        residue = topology.add_residue(name, chain, number)
        for atom, symbol in atoms:
            topology.add_atom(atom, md.element.get_by_symbol(symbol), residue)
    added = topology.n_atoms - traj.n_atoms
    extra = np.broadcast_to(place + 0.6 * np.arange(added)[:, None], (len(traj), added, 3)) / 10
    return md.Trajectory(np.concatenate([traj.xyz, extra], axis=1), topology, traj.time)


def solvated(traj, count=12):
    return with_residues(traj, [("HOH", [("O", "O"), ("H1", "H"), ("H2", "H")])] * count, 14.0)


def dimer(traj, gap=4.5):
    """Two copies side by side, whose closest Cα atoms are about `gap` Å apart in every frame."""
    ca = traj.xyz[:, traj.topology.select("name CA")]
    frames = np.arange(len(traj))
    shift = ca[frames, ca[..., 0].argmax(1)] - ca[frames, ca[..., 0].argmin(1)] + [gap / 10, 0, 0]
    both = traj.stack(md.Trajectory(traj.xyz + shift[:, None], traj.topology.copy()))
    both.topology.chain(1).chain_id = "B"
    return both


def pdb_lines(traj, folder):
    """The ATOM lines of the first frame."""
    text = save(traj[0], folder / "scratch.pdb").read_text()
    return [line for line in text.splitlines() if line.startswith("ATOM")]


def write_lines(path, lines):
    path.write_text("\n".join([*lines, "END", ""]))
    return path


def write_psf(traj, path, numbers=None, masses=None):
    atoms = [
        f"{a.index + 1:8d} PROA {(numbers or {}).get(a.residue.index, a.residue.resSeq)!s:<4} "
        f"{a.residue.name:<4} {a.name:<4} CT   0.000000 "
        f"{(masses or {}).get(a.element.symbol, a.element.mass):13.4f}           0"
        for a in traj.topology.atoms
    ]
    head = ["PSF", "", "       1 !NTITLE", " REMARKS synthetic", "", f"{len(atoms):8d} !NATOM"]
    tail = ["", "       1 !NBOND: bonds", "       1       2", "", ""]
    path.write_text("\n".join(head + atoms + tail))
    return path


def write_prmtop(traj, path, beta=None):
    def section(flag, form, items):
        per_line = int(form.split(form.strip("0123456789.")[0])[0])
        rows = ["".join(items[n : n + per_line]) for n in range(0, len(items), per_line)]
        return [f"%FLAG {flag}", f"%FORMAT({form})", *rows]

    top = traj.topology
    lines = [
        "%VERSION  VERSION_STAMP = V0001.000",
        *section("POINTERS", "10I8", [f"{n:8d}" for n in [top.n_atoms] + [0] * 30]),
        *section("ATOM_NAME", "20a4", [f"{a.name:<4}" for a in top.atoms]),
        *section("RESIDUE_LABEL", "20a4", [f"{r.name:<4}" for r in top.residues]),
        *section("RESIDUE_POINTER", "10I8", [f"{r.atom(0).index + 1:8d}" for r in top.residues]),
        *section("BONDS_INC_HYDROGEN", "10I8", [f"{n:8d}" for n in (0, 3, 1)]),
        *section("BONDS_WITHOUT_HYDROGEN", "10I8", [f"{n:8d}" for n in (0, 12, 1)]),
    ]
    if beta:
        lines += section("BOX_DIMENSIONS", "5E16.8", [f"{x:16.8E}" for x in (beta, 42, 42, 42)])
    path.write_text("\n".join([*lines, ""]))
    return path


def write_dcd(
    path,
    xyz,
    *,
    start=0,
    interval=1,
    femtoseconds=2.0,
    order="<",
    marker="i",
    free=None,
    cells=None,
):
    """A DCD file from its specification, with the variants that MDTraj does not write."""

    def record(content):
        length = struct.pack(order + marker, len(content))
        return length + content + length

    fixed = 0 if free is None else xyz.shape[1] - len(free)
    numbers = [len(xyz), start, interval, 0, 0, 0, 0, 0, fixed, femtoseconds / 48.88821]
    control = struct.pack(f"{order}9if10i", *numbers, cells is not None, *[0] * 8, 24)
    parts = [b"CORD" + control, struct.pack(f"{order}i80s", 1, b"synthetic")]
    parts.append(struct.pack(f"{order}i", xyz.shape[1]))
    if fixed:
        parts.append((np.array(free) + 1).astype(f"{order}i4").tobytes())
    for n, frame in enumerate(xyz):
        if cells is not None:
            parts.append(struct.pack(f"{order}6d", *cells))
        stored = frame[free] if fixed and n else frame
        parts += [axis.astype(f"{order}f4").tobytes() for axis in stored.T]
    path.write_bytes(b"".join(map(record, parts)))
    return path


def helix(residues):
    """Cα positions (residues, 3) of an ideal helix along x, in Å."""
    k = np.arange(residues)
    return np.stack([1.5 * k, 2.3 * np.cos(1.745 * k), 2.3 * np.sin(1.745 * k)], axis=1)


def built(chains, xyz):
    """A synthetic system from chains of (residue name, atom names), and (frames, atoms, 3) in Å."""
    topology = md.Topology()
    for residues in chains:
        chain = topology.add_chain()
        for number, (name, atoms) in enumerate(residues, 1):
            residue = topology.add_residue(name, chain, number)
            for atom in atoms:
                symbol = atom[0] if atom[0] in "HNOP" else "C"
                topology.add_atom(atom, md.element.get_by_symbol(symbol), residue)
    return md.Trajectory(np.asarray(xyz, np.float32) / 10, topology)
