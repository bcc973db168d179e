"""Errors, peaks, folds and intervals: numbers only."""
