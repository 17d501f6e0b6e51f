"""The parts of an ensemble, from tables, folders, arrays or a trajectory."""
