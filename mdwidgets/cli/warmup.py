"""Small runs of every method, which leave their kernels compiled and cached."""

import mdwidgets as mdw
from mdwidgets.analysis import rmsd


def _good_turing() -> None:
    traj = mdw.examples.chignolin()[:300]
    mdw.good_turing(traj, classical=True)
    pair = rmsd.Centred.read(traj, "ca", [0, 1])
    rmsd.paired(pair, pair)
    rmsd.superpose(pair.xyz, pair.xyz[0])


def _folding() -> None:
    for method in ("block", "full"):
        mdw.folding_degree(mdw.examples.chignolin(), method)


def _relevance() -> None:
    traj = mdw.examples.chignolin()[::20]
    linkages = ("single", "centroid")
    mdw.resolution_relevance(traj, stride=2, compare=linkages).partition(5).assign()


def _reduction() -> None:
    for metric in ("tm", "rmsd"):
        mdw.reduce_trajectory(mdw.examples.chignolin()[::20], metric=metric)


def _biceps() -> None:
    ensemble = mdw.examples.chignolin_ensemble(n_states=6)
    for likelihood in ("student", "good_bad", "gaussian_sp", "gaussian", "single"):
        mdw.biceps(ensemble, likelihood, steps=2000, repeats=2)


WARMUPS = {
    "reading, RMSD and Good-Turing": _good_turing,
    "folding degree": _folding,
    "resolution and relevance": _relevance,
    "reduction": _reduction,
    "BICePs": _biceps,
}
