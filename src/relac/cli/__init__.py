"""The command line. Private: the public names are those of `relac` itself."""
