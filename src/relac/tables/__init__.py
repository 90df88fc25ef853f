"""Evidence in and answers out, in blocks. Private: the public names are those of `relac` itself."""
