"""What every fit works with: the design in memory, its folds, forecast errors on it, and the checkpoint."""
