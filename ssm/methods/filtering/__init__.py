"""What every filter shares: its problem, its result, scores and diagnostics."""
