"""The circuit, its file, its passes and its queries. Private: the public names are those of `relac` itself."""
