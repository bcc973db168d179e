"""Models with learned channels, trained on their forecast error. Begin at `rounds.py`."""
