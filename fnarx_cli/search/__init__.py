"""Fitting: candidates, their scoring by forecast error, refinement and the presets."""
