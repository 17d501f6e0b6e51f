"""Example data. Everything but `chignolin_nmr` ships in the package and needs no network."""

from mdwidgets.examples.nmr import chignolin_nmr
from mdwidgets.examples.synthetic import chignolin_ensemble, chignolin_measurements, chignolin_truth
from mdwidgets.examples.toy import three_state_toy
from mdwidgets.examples.trajectories import chignolin, chignolin_native, chignolin_replicas

__all__ = [
    "chignolin",
    "chignolin_ensemble",
    "chignolin_measurements",
    "chignolin_native",
    "chignolin_nmr",
    "chignolin_replicas",
    "chignolin_truth",
    "three_state_toy",
]
