"""A model as code that runs without fnarx: C, an FMU or a MATLAB function."""
