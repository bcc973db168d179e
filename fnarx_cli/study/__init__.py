"""Studies: many variations on one configuration, fitted, scored on the same data and compared."""
