# The paper's settings, on a steel frame under recorded earthquakes.
# docs/accuracy.md describes the data. It is not distributed: put your copy in build/data, or set the two paths.
data:
  train: ../build/data/steel_frame/train.h5
  validation: ../build/data/steel_frame/test.h5
  derived: {vel: integrate(acc), disp: integrate(vel)}
  inputs: [acc, vel, disp]
preset: paper
features: {memory: 1.5, explained_variance: 0.95}
basis: {degree: [1, 2, 3], interaction: [1, 2, 3], q_norm: [0.7, 0.85, 1.0], max_terms: 1400}
lars: {max_iterations: 500, evaluate_every: 10, max_samples: 100000}
