"""Optimal control problems, as the control backend takes them."""
