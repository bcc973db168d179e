"""Fitting a model. `fit.py` is the top; the paper's method, refinement and the search have a package each."""
