"""Designs: named channels over ragged traces, and the files that hold them."""
