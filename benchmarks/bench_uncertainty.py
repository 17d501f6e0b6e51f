"""How often a 95% interval holds the truth, and how wide it is beside what is needed.

The pentapeptide rows need ``MDWIDGETS_TEST_DATA``. Their truth is the mean of the runs left out.
"""

import itertools
import os
from pathlib import Path

import mdtraj as md
import numpy as np
from scipy.signal import lfilter

import mdwidgets as mdw
from mdwidgets.analysis import uncertainty


def correlated(rng, frames, memory):
    """A synthetic stationary series of mean 0 and variance 1, which forgets in `memory` frames."""
    keep = np.exp(-1 / memory)
    noise = rng.normal(size=frames)
    noise[1:] *= np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], noise)


def switching(rng, frames, share, stay):
    """A synthetic state that holds `share` of the time, for `stay` frames a visit."""
    first, visits = int(rng.random() < share), 20 + int(6 * frames * share / stay)
    states = (first + np.arange(visits)) % 2
    return np.repeat(states, rng.geometric(np.where(states, 1, share / (1 - share)) / stay))[
        :frames
    ]


def end_to_end(runs):
    edges = np.cumsum([0, *map(len, runs)]).tolist()
    return np.concatenate(runs), list(itertools.pairwise(edges))


def reweighted(rng):
    values = correlated(rng, 5000, 20)
    return mdw.estimate(values, weights=np.exp(0.7 * values))  # which moves the mean to 0.7


def mean_of(runs):
    return mdw.estimate(*end_to_end(runs))


def share_of(runs, state=1):
    labels, bounds = end_to_end(runs)
    return uncertainty.populations(labels, max(labels.max(), state) + 1, bounds)[state]


SYNTHETIC = {
    "Mean, 100 correlation times": (0, lambda r: mean_of([correlated(r, 2000, 20)])),
    "Mean, 40 correlation times": (0, lambda r: mean_of([correlated(r, 2000, 50)])),
    "Mean, a fast and a slow process": (
        0,
        lambda r: mean_of([correlated(r, 5000, 2) + 0.4 * correlated(r, 5000, 100)]),
    ),
    "Mean, 2 runs": (0, lambda r: mean_of([correlated(r, 1000, 20) for _ in range(2)])),
    "Mean, 3 runs": (0, lambda r: mean_of([correlated(r, 1000, 20) for _ in range(3)])),
    "Mean, 5 runs that each keep an offset": (
        0,
        lambda r: mean_of([correlated(r, 1000, 10) + r.normal(0, 0.5) for _ in range(5)]),
    ),
    "Mean under weights": (0.7, reweighted),
    "Population of 30%, 30 visits": (0.3, lambda r: share_of([switching(r, 5000, 0.3, 50)])),
    "Population of 5%, 3 runs": (
        0.05,
        lambda r: share_of([switching(r, 5000, 0.05, 40) for _ in range(3)]),
    ),
}


def synthetic(name, trials):
    truth, make = SYNTHETIC[name]
    rng = np.random.default_rng(1)
    return summary([(make(rng), truth) for _ in range(trials)])


def pentapeptide(data):
    files = sorted(Path(data).glob("**/pentapeptide-0*.xtc"), key=lambda file: file.name)
    top = Path(data, "trajectories/pentapeptide/pentapeptide-impl-solv.pdb")
    traj = mdw.load(files, top, runs="independent")
    heavy, alphas = traj.coordinates("heavy"), traj.coordinates("ca")
    ends = np.linalg.norm(alphas[:, 0] - alphas[:, -1], axis=1)
    compact = (ends < np.quantile(ends, 0.1)).astype(int)
    # A residue that turns left-handed is this peptide's slowest process.
    phi = md.compute_phi(traj.to_mdtraj())[1]
    turned = (phi > 0.3) & (phi < 2.2)
    states = np.where(turned.any(axis=1), 2 + turned.argmax(axis=1), compact)
    quantities = {
        "mean radius of gyration": (np.sqrt(heavy.var(axis=1).sum(axis=1)), mean_of),
        "mean end-to-end distance": (ends, mean_of),
        "state with a left-handed residue": (turned.any(axis=1).astype(int), share_of),
        "compact state, among all backbone states": (states, share_of),
        "compact frames, with no slower state to borrow from": (compact, share_of),
    }
    for (name, (values, estimator)), count in itertools.product(quantities.items(), (1, 3)):
        runs, found = [values[a:b] for a, b in traj.run_bounds], []
        for own in itertools.combinations(range(len(runs)), count):
            truth = estimator([run for k, run in enumerate(runs) if k not in own]).value
            found.append((estimator([runs[k] for k in own]), truth))
        yield f"Pentapeptide, {name}, {count} of 10 runs", summary(found)


def summary(found):
    """The trials, the share determined, the coverage of those, and the width over that needed."""
    known = [(e, truth) for e, truth in found if e.determined]
    needed = 2 * 1.96 * np.sqrt(np.mean([(e.value - truth) ** 2 for e, truth in found]))
    covered = np.mean([e.low <= truth <= e.high for e, truth in known])
    width = np.mean([e.high - e.low for e, _ in known])
    return len(found), len(known) / len(found), covered, width / needed


if __name__ == "__main__":
    rows = [(f"Synthetic: {name.lower()}", synthetic(name, 1000)) for name in SYNTHETIC]
    rows += pentapeptide(data) if (data := os.environ.get("MDWIDGETS_TEST_DATA")) else []
    print(
        "| Case | Trials | Determined | Holds the truth | Width ÷ needed |\n|---|---|---|---|---|"
    )
    for name, (trials, known, covered, width) in rows:
        print(f"| {name} | {trials:,} | {known:.0%} | {covered:.0%} | {width:.2f} |")
