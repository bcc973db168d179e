"""Refinement of a polynomial on its forecast error, where the paper fits the one-step error."""
