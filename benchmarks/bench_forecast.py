"""How often Good-Turing's forecast and time needed hold the truth, and how wide they are.

The truth is found by doing what was forecast: adding data, and measuring fresh frames against it.
The pentapeptide rows need ``MDWIDGETS_TEST_DATA``. Their fresh frames are the runs left out.
"""

import os
from collections import defaultdict
from pathlib import Path

import numpy as np

import mdwidgets as mdw
from benchmarks.bench_uncertainty import correlated
from benchmarks.harness import ca_trajectory
from mdwidgets.analysis import rmsd
from mdwidgets.analysis.good_turing.forecast import FLOOR, Decay
from mdwidgets.analysis.good_turing.held_out import hold_out
from mdwidgets.analysis.good_turing.pool import Pool
from mdwidgets.errors import quiet
from mdwidgets.runtime.progress import Progress

FRAMES, ATOMS, MOST = 1500, 8, 20
SYNTHETIC = {  # states, frames in a visit, frames in which a vibration forgets, runs, thresholds
    "one well": (1, 1, 10, 1, (0.4, 0.55)),
    "one well, three times slower": (1, 1, 30, 1, (0.4, 0.55)),
    "200 states": (200, 15, 3, 1, (0.5, 0.8)),
    "200 states, 3 runs": (200, 15, 3, 3, (0.5, 0.8)),
}
PENTAPEPTIDE = {"heavy": (1.0, 1.5), "ca": (0.2, 0.3)}
COLUMNS = NOW, LATER, HALVED = "Share now", "Share with more data", "Time to halve the share"


class Molecule:
    """A synthetic chain that hops between states, most of them rare, and vibrates in each."""

    def __init__(self, states):
        rng = np.random.default_rng(0)
        self.centres = rng.normal(0, 4, (ATOMS, 3)) + rng.normal(0, 0.8, (states, ATOMS, 3))
        self.modes = rng.normal(0, 0.4, (6, ATOMS, 3)) / np.arange(1, 7)[:, None, None] ** 0.5
        self.shares = np.arange(1, states + 1) ** -1.5

    def run(self, rng, frames, stay=1, memory=0.01):
        """Coordinates in Å. The defaults give independent frames."""
        visits = rng.choice(len(self.shares), frames + 1, p=self.shares / self.shares.sum())
        states = visits[np.cumsum(rng.random(frames) < 1 / stay)]
        amplitudes = np.transpose([correlated(rng, frames, memory) for _ in self.modes])
        return self.centres[states] + np.tensordot(amplitudes, self.modes, 1)


def held_out(runs, select, top=None):
    with quiet():  # a synthetic chain's beads keep no bond lengths
        traj = mdw.load(runs, top, runs="independent")
    atoms = rmsd.Atoms.of(traj, select)
    return hold_out(traj, atoms, Pool.of(traj, atoms.indices, range(len(traj))), Progress(None))


def judge(found, held, x, shares, multiples):
    """Note the estimates beside the truth, given the true `shares` with 1, 2, … times the data."""
    decay = Decay.of(held, x)
    for times in multiples:
        found[NOW if times == 1 else LATER].append((decay.at(times), shares[times - 1]))
    if (target := decay.at(1).value / 2) < FLOOR:
        return
    needed, amounts = decay.reaching(target), np.arange(1, len(shares) + 1)
    falling = np.minimum.accumulate(shares)
    if falling[-1] <= target < falling[0]:
        truth = np.exp(np.interp(-target, -falling, np.log(amounts)))
    elif falling[0] <= target or needed.high < amounts[-1]:
        truth = 1 if falling[0] <= target else amounts[-1]  # or beyond, and so a miss
    else:
        return  # the truth lies beyond the data, and so may the interval
    found[HALVED].append((needed, truth))


def synthetic(name, trials, most=MOST):
    states, stay, memory, count, thresholds = SYNTHETIC[name]
    molecule, rng, found = Molecule(states), np.random.default_rng(1), defaultdict(list)
    for _ in range(trials):
        runs = [molecule.run(rng, FRAMES // count, stay, memory) for _ in range(most * count)]
        fresh = rmsd.Centred.of(molecule.run(rng, 1500))
        nearest = [rmsd.nearest(fresh, rmsd.Centred.of(run))[0] for run in runs]
        nearest = np.minimum.accumulate(nearest)[count - 1 :: count]
        held = held_out([ca_trajectory(run) for run in runs[:count]], "ca")
        for x in thresholds:
            judge(found, held, x, (nearest > x).mean(axis=1), (1, 3, min(most, 10)))
    return found


def pentapeptide(data, select, counts=(1, 3)):
    files = sorted(Path(data).glob("**/pentapeptide-0*.xtc"), key=lambda file: file.name)
    top = Path(data, "trajectories/pentapeptide/pentapeptide-impl-solv.pdb")
    frames = [rmsd.Centred.read(mdw.load(file, top), select, None) for file in files]
    fresh = rmsd.Centred.joined([own[1::10] for own in frames])
    # (run of the data, run of the fresh frame, frame)
    nearest = np.reshape([rmsd.nearest(fresh, own)[0] for own in frames], (10, 10, -1))
    for count in counts:
        found = defaultdict(list)
        for first in range(10):
            order = np.roll(np.arange(10), -first)
            held = held_out([files[k] for k in order[:count]], select, top)
            used = count * np.arange(1, 7 // count + 1)
            apart = [nearest[order[:n]][:, order[n:]].min(axis=0) for n in used]
            for x in PENTAPEPTIDE[select]:
                shares = np.array([(distances > x).mean() for distances in apart])
                judge(found, held, x, shares, (1, 2, 5) if count == 1 else (1, 2))
        yield count, found


def summary(found):
    """Of the intervals determined: how many, their coverage, width over that needed, median miss.

    Widths and misses are ratios, in which shares under 1% count as 1%.
    """
    rows = np.array([(e.value, e.low, e.high, truth) for e, truth in found if e.determined])
    covered = np.mean((rows[:, 1] <= rows[:, 3]) & (rows[:, 3] <= rows[:, 2]))
    value, low, high, truth = np.log(np.clip(rows.T, FLOOR, 1e6))
    needed = 2 * 1.96 * np.sqrt(np.mean((value - truth) ** 2))
    return len(rows), covered, np.mean(high - low) / needed, np.exp(np.median(abs(value - truth)))


def row(name, found):
    cells = [
        "**{1:.0%}** of {0} · {2:.1f} · {3:.1f}×".format(*summary(found[column]))
        if found[column]
        else "Beyond the data"
        for column in COLUMNS
    ]
    return "| " + " | ".join([name, *cells]) + " |"


if __name__ == "__main__":
    cases = {f"Synthetic, {name}": synthetic(name, 40) for name in SYNTHETIC}
    if data := os.environ.get("MDWIDGETS_TEST_DATA"):
        for select, atoms in (("heavy", "heavy atoms"), ("ca", "Cα")):
            for count, found in pentapeptide(data, select):
                cases[f"Pentapeptide, {atoms}, {count} of 10 runs"] = found
    print("| Case | " + " | ".join(COLUMNS) + " |\n|---|---|---|---|")
    for name, found in cases.items():
        print(row(name, found))
