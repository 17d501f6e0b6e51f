"""The method written out plainly in float64, and synthetic runs to try it on."""

import numpy as np
import tmtools

import mdwidgets as mdw
from tests.oracles import ca_trajectory, random_chain


def trajectory(xyz):
    return mdw.load(ca_trajectory(np.asarray(xyz, np.float32)))


def independent_runs(folder, runs):
    """One file for each array of coordinates, with times that start again from 0."""
    files = [folder / f"run{number}.trr" for number in range(len(runs))]
    for file, xyz in zip(files, runs, strict=True):
        ca_trajectory(xyz).save(str(file))
    ca_trajectory(runs[0][:1]).save(str(folder / "top.pdb"))
    return mdw.load(files, top=folder / "top.pdb")


def tmtools_score(a, b):
    sequence = "A" * len(a)
    a, b = np.asarray(a, float), np.asarray(b, float)
    return tmtools.tm_align(a, b, sequence, sequence, [sequence, sequence]).tm_norm_chain1


def search(a, b, d0):
    """Zhang and Skolnick's search, one start at a time. It takes any d0, unlike tmtools."""
    a, b, n = np.asarray(a, float), np.asarray(b, float), len(a)
    best, cutoff = 0.0, np.clip(d0, 4.5, 8)
    for length in [n >> k for k in range(5) if n >> k > 4] + [min(n, 4)]:
        for start in range(n - length + 1):
            chosen = np.arange(start, start + length)
            for turn in range(21):
                p, q = a - a[chosen].mean(axis=0), b - b[chosen].mean(axis=0)
                u, _, vt = np.linalg.svd(p[chosen].T @ q[chosen])
                u[:, 2] *= np.sign(np.linalg.det(u @ vt))
                d = np.linalg.norm(p @ u @ vt - q, axis=1)
                best = max(best, np.mean(1 / (1 + (d / d0) ** 2)))
                limit = cutoff + (1 if turn else -1)
                while (d < limit).sum() < 3:
                    limit += 0.5
                previous, chosen = chosen, np.flatnonzero(d < limit)
                if turn and np.array_equal(previous, chosen):
                    break
    return best


def fitted_rmsds(fitted, measured, kept):
    """(kept, frames): the RMSD of the `measured` atoms after superposing on the `fitted` ones."""
    centres = np.mean(fitted, axis=1, keepdims=True, dtype=float)
    fitted, measured, rows = fitted - centres, measured - centres, []
    for frame in kept:
        u, _, vt = np.linalg.svd(fitted.transpose(0, 2, 1) @ fitted[frame])
        u[:, :, 2] *= np.sign(np.linalg.det(u @ vt))[:, None]
        rows.append(np.sqrt(((measured @ (u @ vt) - measured[frame]) ** 2).sum(2).mean(1)))
    return np.array(rows)


def stable_run(frames, residues, excursion, seed=0, noise=0.2):
    """A synthetic chain that jitters in place, but has another fold in the `excursion` frames."""
    rng = np.random.default_rng(seed)
    xyz = np.repeat(random_chain(rng, residues)[None], frames, axis=0)
    xyz[excursion] = random_chain(rng, residues)
    return xyz + rng.normal(scale=noise, size=xyz.shape)
