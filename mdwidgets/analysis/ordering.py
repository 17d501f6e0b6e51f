"""Whether a trajectory's frames are a time series, on which intervals and forecasts depend."""

import numpy as np

from mdwidgets.analysis.rmsd import Centred, paired
from mdwidgets.arrays import Ints, even_sample
from mdwidgets.io import Trajectory
from mdwidgets.runtime.stages import stage

WEIGHTED = "the frames are a weighted sample, not the whole run"
UNORDERED = "the frames are in no order of time"


def why_no_series(traj: Trajectory, atoms: Ints) -> str:
    """Why the frames are no time series, as a clause to follow "because"; empty if they are one.

    Frames without times are a series only if neighbours are more alike, by RMSD on `atoms`, than
    frames far apart.
    """
    if traj.weights is not None:
        return WEIGHTED
    key = ("ordering", traj.identity, atoms.tobytes())
    return "" if stage(key, lambda: _in_order(traj, atoms)) else UNORDERED


def _in_order(traj: Trajectory, atoms: Ints) -> bool:
    if len(traj) < 3:
        return True
    if not traj.is_slice and 0.05 < (np.diff(traj.source_frames) > 0).mean() < 0.95:
        steps = np.concatenate([np.diff(traj.source_of(range(*run))) for run in traj.run_bounds])
        if not (steps > 0).all():
            return False
    if len(traj.run_bounds) > len(traj) / 2:
        return False
    if traj.time_of([0]) is not None:
        return True
    if len(traj) < 30:  # too few to tell, and most likely the models of a deposited structure
        return False
    frames = even_sample(len(traj) - 1, 200)
    own, following = (Centred.read(traj, atoms, frames + step) for step in (0, 1))
    others = own[np.roll(np.arange(len(own)), len(own) // 2)]
    thirds = own[np.roll(np.arange(len(own)), len(own) // 3)]
    far = np.concatenate([paired(own, others), paired(own, thirds)]) ** 2
    near = paired(own, following) ** 2
    # By more than chance would give: three standard errors of the logarithms' means.
    near, far = np.log(near + 1e-6), np.log(far + 1e-6)
    return bool(far.mean() - near.mean() > 3 * np.sqrt((near.var() + far.var()) / len(near)))
