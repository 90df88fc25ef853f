"""Pictures of models, circuits and answers. Private: the public names are those of `relac` itself."""
