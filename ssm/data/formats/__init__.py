"""From a file or an object to raw cells."""
