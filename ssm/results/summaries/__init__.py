"""One module per verb describes its run."""
