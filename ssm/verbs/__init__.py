"""The six verbs, one file each."""
