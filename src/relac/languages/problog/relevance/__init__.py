"""Which atoms a request needs, found while proving as few as can be."""
