"""A Table's columns, computed from the cells of the chosen rows."""
