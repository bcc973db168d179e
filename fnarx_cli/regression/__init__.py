"""Sparse and plain least squares on arrays. Nothing here knows of time."""
