"""Lazy trajectories, selections, tables and saved results."""
