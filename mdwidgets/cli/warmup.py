"""Small runs of every method, which leave their kernels compiled and cached.

Importing this file loads no large library, so that `mdwidgets lab` can start on it at once.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mdwidgets as mdw
from mdwidgets.methods import METHODS, Method


def _warm_up(method: Method) -> None:
    from mdwidgets.analysis.result import Result
    from mdwidgets.plots.catalogue import panels_of

    _superposition()
    for result in method.warm_up(mdw, mdw.examples.chignolin()):
        if isinstance(result, Result):  # some plots call kernels
            for describe in panels_of(result).values():
                describe(result)


def _superposition() -> None:
    """What the 3D view needs."""
    from mdwidgets.analysis import rmsd

    pair = rmsd.Centred.read(mdw.examples.chignolin(), "ca", [0, 1])
    rmsd.superpose(pair.xyz, pair.xyz[0])
    rmsd.paired(pair, pair)


def _other_input() -> None:
    """What the example lacks: other formats, data in memory, a box and a second chain."""
    import numpy as np

    from mdwidgets.kernels import periodic, planes

    one = mdw.examples.chignolin()[:20].to_mdtraj()
    two = one.stack(one)
    two.xyz[:, one.n_atoms :] += 1.0
    two.unitcell_vectors = np.tile(6 * np.eye(3), (len(two), 1, 1))
    traj = mdw.load(two)
    traj.describe()
    mdw.rmsd_matrix(traj, "heavy")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        traj.write(top := Path(folder, "top.pdb"), [0])
        for suffix in ("xtc", "trr", "dcd"):
            traj.write(path := Path(folder, f"run.{suffix}"))
            mdw.load(path, top=top).coordinates("ca")
    # Only a solvated system reaches these two.
    none, outcomes = np.zeros((0, 3), np.float32), np.zeros(0, np.uint8)
    planes.read_planes(0, np.zeros(0, np.int64), 0, np.zeros((3, 1), np.float32), none)
    periodic.follow_neighbours(none, none, np.zeros(0, np.uint16), np.zeros(0), outcomes)


WARMUPS: dict[str, Callable[[], None]] = {
    **{method.functions[0]: partial(_warm_up, method) for method in METHODS.values()},
    "other formats and periodic boxes": _other_input,
}
"""In the tour's order, which is the order of compiling."""
