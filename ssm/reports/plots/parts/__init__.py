"""Panels that the plots of several verbs share."""
