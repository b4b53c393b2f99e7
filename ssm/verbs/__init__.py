"""The verbs, with a module or package for each."""
