"""The back ends that make arithmetic circuits. Private: the public names are those of `relac` itself."""
