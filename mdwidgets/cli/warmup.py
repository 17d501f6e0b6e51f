"""Small runs of every method, which leave their kernels compiled and cached.

Importing this file loads no large library, so that `mdwidgets lab` can start on it at once.
"""

import tempfile
from pathlib import Path

import mdwidgets as mdw


def _good_turing() -> None:
    from mdwidgets.analysis import rmsd

    traj = mdw.examples.chignolin()[:300]
    mdw.good_turing(traj)
    pair = rmsd.Centred.read(traj, "ca", [0, 1])
    rmsd.superpose(pair.xyz, pair.xyz[0])  # for the 3D view
    rmsd.paired(pair, pair)


def _folding() -> None:
    from mdwidgets.plots.folding import history

    result = mdw.folding_degree(mdw.examples.chignolin()[::5])
    history.residue_map(result)
    history.segments(result)


def _relevance() -> None:
    traj = mdw.examples.chignolin()[::20]
    linkages = ("single", "centroid")
    mdw.resolution_relevance(traj, stride=2, compare=linkages).partition(5).assign()


def _reduction() -> None:
    for metric in ("tm", "rmsd"):
        mdw.reduce_trajectory(mdw.examples.chignolin()[::20], metric=metric)


def _biceps() -> None:
    mdw.biceps(mdw.examples.chignolin_ensemble(n_states=6), steps=2000, repeats=2)


def _other_input() -> None:
    """What the example lacks: other formats, data in memory, a box and a second chain."""
    import numpy as np

    one = mdw.examples.chignolin()[:20].to_mdtraj()
    two = one.stack(one)
    two.xyz[:, one.n_atoms :] += 1.0
    two.unitcell_vectors = np.tile(6 * np.eye(3), (len(two), 1, 1))
    traj = mdw.load(two)
    traj.describe()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        traj.write(top := Path(folder, "top.pdb"), [0])
        for suffix in ("xtc", "trr", "dcd"):
            traj.write(path := Path(folder, f"run.{suffix}"))
            mdw.load(path, top=top).coordinates("ca")


WARMUPS = {
    "reading, RMSD and Good-Turing": _good_turing,
    "folding degree": _folding,
    "resolution and relevance": _relevance,
    "reduction": _reduction,
    "BICePs": _biceps,
    "other formats and periodic boxes": _other_input,
}
"""In the tour's order, which is the order of compiling."""
