"""Figures, HTML and terminal tables."""
