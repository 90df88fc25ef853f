"""From ground rules to an acyclic Bayesian network."""
