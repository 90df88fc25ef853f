"""Pictures of models, circuits and answers."""
