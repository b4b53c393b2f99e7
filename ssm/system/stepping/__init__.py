"""One step through time: the schemes, and what can go wrong within a step."""
