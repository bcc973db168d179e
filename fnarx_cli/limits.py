"""Bounds on a model's size, far above real use. Past them, a configuration or a model file is refused at once."""

WINDOW_SAMPLES = 10_000
FEATURES = 20_000  # of one output
DEGREE = 12
BASIS_TERMS = 5_000_000
MODEL_TERMS = 20_000  # of one output
CHANNELS = 2_000
EXPRESSION_CHARACTERS = 1_000
EXPRESSION_OPERATIONS = 200  # with the derived channels that it names written out
GRID_POINTS = 10_000
MODEL_BYTES = 1 << 30  # of all arrays in a model file, and of the buffer that its forecast needs
RECORD_BYTES = 64 << 20
