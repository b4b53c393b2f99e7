"""Differential evolution on SciPy."""
