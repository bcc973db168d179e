"""The model, its file, and the compiled forecast."""
