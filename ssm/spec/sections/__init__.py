"""Sections of a spec that take more than reading their expressions."""
