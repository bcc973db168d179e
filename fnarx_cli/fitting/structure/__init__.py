"""A whole structure: an equation of motion for its displacements, and the outputs that are read off those."""
