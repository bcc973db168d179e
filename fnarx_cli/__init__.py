"""Fast surrogates of dynamical systems, by F-NARX."""
