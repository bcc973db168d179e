"""A program's instructions as formulas, from which C, MATLAB and vector code are all generated."""
