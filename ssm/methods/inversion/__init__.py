"""Fitting a noise-free model to measurements."""
