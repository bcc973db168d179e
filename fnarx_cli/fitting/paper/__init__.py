"""The paper's method: windows, principal components, a polynomial basis, hybrid LARS. Begin at `selection.py`."""
