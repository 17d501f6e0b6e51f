"""Example data. Everything but `chignolin_nmr` ships in the package and needs no network."""

from mdwidgets.examples.trajectories import chignolin, chignolin_native

__all__ = ["chignolin", "chignolin_native"]
