"""The numerical methods. Each takes arrays and returns arrays."""
