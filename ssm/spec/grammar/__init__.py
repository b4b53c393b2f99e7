"""The language of expressions: parsing, names, and lowering to a graph."""
