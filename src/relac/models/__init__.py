"""The values that the stages hand to each other. Private: the public names are those of `relac` itself."""
