"""The model discretised in time and space, and the timeline that it steps through."""
