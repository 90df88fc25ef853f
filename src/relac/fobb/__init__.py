"""First-order Bayes-ball, and grounding of what it marks. Private: the public names are those of `relac` itself."""
