"""All that touches HDF5: opening files safely, arrays that stay on disk, and the layouts that are read."""
