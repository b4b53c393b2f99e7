"""Maximum likelihood, and the uncertainty of estimates."""
