"""One room a language, with its syntax, its model, its grounder and its way into lifting."""
