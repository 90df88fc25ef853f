"""Ground networks as weighted CNF."""
