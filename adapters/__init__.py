"""One package per library. Adapters take arrays and return arrays."""
