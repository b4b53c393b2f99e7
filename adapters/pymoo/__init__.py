"""Differential evolution on pymoo."""
