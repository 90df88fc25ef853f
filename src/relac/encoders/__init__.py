"""Ground networks as weighted CNF. Private: the public names are those of `relac` itself."""
