"""One module per verb draws its run."""
