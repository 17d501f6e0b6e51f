"""Synthetic NMR measurements of chignolin, with a known answer, and ensembles to try on them.

``python -m mdwidgets.examples.synthetic`` writes the bundled table again.
"""

from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from mdwidgets.analysis.codegen import short_call, signed
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.analysis.rmsd import Centred, cross
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.checks import check_choice, check_int
from mdwidgets.examples.trajectories import DATA, FORCE_FIELDS, chignolin, chignolin_native
from mdwidgets.io import Trajectory
from mdwidgets.runtime.progress import ProgressCallback

if TYPE_CHECKING:
    import pandas

TABLE = DATA / "chignolin-synthetic-nmr.csv"

POPULATIONS = {"folded": 0.60, "misfolded": 0.15, "unfolded": 0.25}

SOURCE = "ff96"
"""The run that supplies the true structures. A blend of both would have no known ranking."""

OUTLIERS = ("TYR2 H–PRO4 HA", "ASP3 HA–THR6 HA", "GLY7 H–TRP9 HA")
"""Pairs that are far apart, but listed at 3 Å as a misassigned peak would be."""

NOISE = {"noe": 0.15, "J": 0.3}
"""The width of the normal noise, in Å and Hz."""

_FOLDED_RMSD = 1.5
_CLOSED_DISTANCE = 7.5
_LONGEST_NOE = 6.0
_PROTONS = {
    **{"GLY1": "QA", "TYR2": "H HA QB", "ASP3": "H HA QB", "PRO4": "HA QD", "GLU5": "H HA"},
    **{"THR6": "H HA HB QG2", "GLY7": "H QA", "THR8": "H HA HB QG2"},
    **{"TRP9": "H HA HD1 HE3", "GLY10": "H"},
}


def chignolin_measurements() -> "pandas.DataFrame":
    """Synthetic NOE distances and 3J(HN,HA) couplings, for `Ensemble.from_trajectory`.

    They suit either bundled run and any clustering. They are averages over the mixture that
    `chignolin_truth` gives, plus noise, and three NOEs are misassigned on purpose.
    """
    import pandas

    return signed(pandas.read_csv(TABLE), "mdw.examples.chignolin_measurements()")


def chignolin_truth() -> dict[str, Any]:
    """The known answer behind `chignolin_measurements`.

    Returns
    -------
    dict
        ``"populations"`` is 60% folded, 15% misfolded and 25% unfolded, by macrostate name.
        ``"force_field"`` is the run whose frames were reweighted to those populations, ff96.
        It should therefore rank first, which tests the method and says nothing of nature.
        ``"outliers"`` holds the labels of the misassigned NOEs.
        ``"noise"`` is the width of the noise for each type, in Å and Hz.
    """
    return {
        "populations": dict(POPULATIONS),
        "force_field": SOURCE,
        "outliers": OUTLIERS,
        "noise": dict(NOISE),
    }


def chignolin_ensemble(
    force_field: str = "ff96", *, n_states: int = 30, progress: ProgressCallback | None = None
) -> Ensemble:
    """A bundled run as `n_states` clusters, against the synthetic `chignolin_measurements`.

    A frame is folded within 1.5 Å Cα RMSD of the native hairpin, and otherwise misfolded if the
    Cα atoms of Tyr2 and Trp9 are within 7.5 Å, or else unfolded. Each of the three macrostates
    is split into a third of the states, by k-means on the distances between Cα atoms.
    """
    force_field = check_choice("force_field", force_field, FORCE_FIELDS)
    n_states = check_int("n_states", n_states, len(POPULATIONS), 1500)
    traj = chignolin(force_field)
    macrostates, distances = _describe(traj)
    labels, owners = np.empty(len(traj), np.int64), list[str]()
    for index, name in enumerate(POPULATIONS):
        count, inside = len(range(index, n_states, len(POPULATIONS))), macrostates == index
        labels[inside] = len(owners) + _k_means(distances[inside], count)
        owners += [name] * count
    ensemble = Ensemble.from_trajectory(
        traj, labels, TABLE, macrostates=owners, name=force_field, progress=progress
    )
    code = short_call("examples.chignolin_ensemble", force_field, n_states=n_states)
    answer = ", ".join(f"{share:.0%} {name}" for name, share in POPULATIONS.items())
    return replace(
        ensemble, notes=(*ensemble.notes, f"The truth is the {SOURCE} run reweighted to {answer}.")
    )._made_by(code)


def make_measurements() -> "pandas.DataFrame":
    """Compute the table that `chignolin_measurements` reads."""
    import pandas

    sites = [(residue, atom) for residue, atoms in _PROTONS.items() for atom in atoms.split()]
    rows = [("noe", *a, *b) for a, b in combinations(sites, 2) if a[0] != b[0]]
    rows += [("J", res, "H", res, "HA") for res, atom in sites if atom == "H" and "GLY" not in res]
    table = pandas.DataFrame(rows, columns=["type", "res1", "atom1", "res2", "atom2"])
    table["value"] = 3.0

    traj = chignolin(SOURCE)
    run = Ensemble.from_trajectory(traj, _describe(traj)[0], table)
    # The rows that one pseudo-atom becomes have weights that sum to 1.
    source = np.floor(np.cumsum(run.weights) - run.weights / 2).astype(int)
    exact = np.bincount(source, run.weights * (list(POPULATIONS.values()) @ run.predictions))

    labels = table.res1 + " " + table.atom1 + "–" + table.res2 + " " + table.atom2
    wrong, coupling = labels.isin(OUTLIERS), table.type == "J"
    noise = np.random.default_rng(0).normal(0, table.type.map(NOISE))
    table["value"] = table.value.where(wrong, exact + noise).round(2)
    table["unit"], table["source"] = np.where(coupling, "Hz", "angstrom"), "synthetic"
    return table[wrong | coupling | (exact < _LONGEST_NOE)].reset_index(drop=True)


def _describe(traj: Trajectory) -> tuple[Ints, Doubles]:
    """Each frame's macrostate, and its distances between Cα atoms that are not neighbours."""
    frames = Centred.read(traj, "ca", None)
    rmsd = cross(Centred.read(chignolin_native(), "ca", None), frames)[0]
    xyz = frames.xyz.astype(np.float64)
    closed = np.linalg.norm(xyz[:, 1] - xyz[:, 8], axis=1) < _CLOSED_DISTANCE
    first, second = np.triu_indices(xyz.shape[1], 2)
    distances = np.linalg.norm(xyz[:, first] - xyz[:, second], axis=2)
    return np.select([rmsd < _FOLDED_RMSD, closed], [0, 1], 2), distances


def _k_means(points: Doubles, count: int) -> Ints:
    """Labels from 0 to `count` - 1, the largest cluster first, with none empty."""
    from scipy.cluster.vq import kmeans2

    seeds = points[np.linspace(0, len(points) - 1, count).astype(int)]
    labels = kmeans2(points, seeds, iter=10, minit="matrix", missing="raise")[1]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


if __name__ == "__main__":
    make_measurements().to_csv(TABLE, index=False, lineterminator="\n")
