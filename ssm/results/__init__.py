"""Runs as labelled datasets, archives and exports."""
