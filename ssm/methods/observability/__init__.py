"""The observability rank: which unknowns the observations and their derivatives, or their later values, fix."""
