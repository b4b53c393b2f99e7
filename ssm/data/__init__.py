"""From a user's table to arrays aligned with a model."""
