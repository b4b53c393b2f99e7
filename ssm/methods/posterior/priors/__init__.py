"""Priors: their families, their joint density, and the weak ones of components."""
