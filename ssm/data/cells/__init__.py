"""Raw cells as numbers, times and labels."""
