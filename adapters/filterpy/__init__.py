"""filterpy."""
