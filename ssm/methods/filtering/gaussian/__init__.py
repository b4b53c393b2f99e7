"""Gaussian conditioning and smoothing in NumPy, for any Gaussian filter."""
