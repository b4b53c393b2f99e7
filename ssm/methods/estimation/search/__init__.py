"""Finding a maximum: starting values, and the local and global optimisers."""
