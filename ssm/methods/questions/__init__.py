"""Questions to a model with known parameters: whole paths, what each shock did, and what one would do."""
