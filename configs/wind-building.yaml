# The demo: the top displacement of an eight-story building, from the gusts at each floor.
data:
  train: ../sample_data/train.h5
  validation: ../sample_data/test.h5
preset: paper
features: {memory: 1.0, explained_variance: [0.95, 0.97]}
basis: {degree: [1, 2, 3], interaction: 1}
lars: {max_iterations: 200}
