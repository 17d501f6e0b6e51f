"""Lazy trajectories, selections, tables and saved results."""

from mdwidgets.io.system.residues import ResidueTable
from mdwidgets.io.trajectory.loading import as_trajectory, load
from mdwidgets.io.trajectory.reopening import matches, reopen
from mdwidgets.io.trajectory.view import Location, Trajectory

__all__ = [
    "Location",
    "ResidueTable",
    "Trajectory",
    "as_trajectory",
    "load",
    "matches",
    "reopen",
]
