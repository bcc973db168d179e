"""The search of `preset: auto`. Begin at `search.py`."""
