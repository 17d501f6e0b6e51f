"""Slow, plain float64 references, and synthetic input."""

import numpy as np

from benchmarks.harness import ca_trajectory, synthetic_frames

__all__ = [
    "REFERENCE_TRAJECTORIES",
    "ca_trajectory",
    "kabsch_matrix",
    "load_reference",
    "random_chain",
    "synthetic_frames",
]

REFERENCE_TRAJECTORIES = {
    "glu7": (["glu7.xtc"], "glu7.pdb"),
    "beta-peptide": (["beta-peptide.xtc"], "beta-peptide.pdb"),
    "pentapeptide": (
        ["pentapeptide-00-500ns-impl-solv.xtc", "pentapeptide-01-500ns-impl-solv.xtc"],
        "pentapeptide-impl-solv.pdb",
    ),
    "adk-transition": (["adk_dims.dcd"], "adk.psf"),
    "lysozyme-1am7": (["1am7_uncorrected.xtc"], "1am7_protein.pdb"),
    "fs-peptide": (["100-fs-peptide-400K.pdb"], None),
    "trpcage-1l2y": (["1l2y.pdb"], None),
    "chignolin-1uao": (["1UAO.pdb"], None),
}


def load_reference(data, name):
    import mdwidgets as mdw

    files, top = REFERENCE_TRAJECTORIES[name]
    folder = data / "trajectories" / name
    return mdw.load([folder / file for file in files], top=top and folder / top)


def kabsch_matrix(a, b=None):
    """RMSD of every frame of `a` to every frame of `b`, by rotating and measuring."""
    a, b = (np.asarray(x, np.float64) for x in (a, a if b is None else b))
    a, b = (x - x.mean(axis=1, keepdims=True) for x in (a, b))
    out = np.empty((len(a), len(b)))
    for i, frame in enumerate(a):
        u, _, vt = np.linalg.svd(b.transpose(0, 2, 1) @ frame)
        u[:, :, 2] *= np.sign(np.linalg.det(u @ vt))[:, None]
        out[i] = np.sqrt(((b @ (u @ vt) - frame) ** 2).sum(axis=2).mean(axis=1))
    return out


def random_chain(rng, atoms):
    """A synthetic random walk with steps of 3.8 Å."""
    steps = rng.normal(size=(atoms, 3))
    return np.cumsum(3.8 * steps / np.linalg.norm(steps, axis=1, keepdims=True), axis=0)
