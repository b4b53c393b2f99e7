"""Runs as datasets, archives, tables, summaries and plots."""
