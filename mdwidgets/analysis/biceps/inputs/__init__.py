"""Everything that turns arrays, tables, folders and trajectories into an `Ensemble`."""
