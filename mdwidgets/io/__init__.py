"""Lazy trajectories, selections, tables and saved results."""

from mdwidgets.io.loading import as_trajectory, load
from mdwidgets.io.reopening import matches, reopen
from mdwidgets.io.residues import ResidueTable
from mdwidgets.io.trajectory import Location, Trajectory

__all__ = [
    "Location",
    "ResidueTable",
    "Trajectory",
    "as_trajectory",
    "load",
    "matches",
    "reopen",
]
