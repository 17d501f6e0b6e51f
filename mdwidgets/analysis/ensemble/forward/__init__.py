"""Forward models: from the atoms that a measurement names to its value in a frame."""
