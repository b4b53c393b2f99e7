"""Filtering and smoothing with regimes, in NumPy.

The regime s at a time governs the step into that time and the observations at it. A stage is one step of the chain,
or a row that no step leads to. Probabilities are carried as logarithms, so a regime that the data all but rule out
can still come back.
"""
