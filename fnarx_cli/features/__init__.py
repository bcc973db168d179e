"""What a model reads: derived channels, and filter banks on their windows."""
