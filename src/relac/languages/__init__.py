"""Readers and writers of model files. Private: the public names are those of `relac` itself."""
