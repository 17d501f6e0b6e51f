"""The molecular system: topology, residues, chains, molecules and selections."""
