"""Bundled specs, and the scripts that rebuild the papers."""
