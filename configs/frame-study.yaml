# The paper's frame study, on the simulated hysteretic frame. From the project's folder:
#   mkdir -p build
#   fnarx simulate seismic-frame --traces 100 --seed 1 -o build/frame-train.h5
#   fnarx simulate seismic-frame --traces 1402 --seed 2 -o build/frame-test.h5
#   fnarx study configs/frame-study.yaml
title: The three-story frame under earthquakes
output: ../build/frame-study
base:
  data:
    train: ../build/frame-train.h5
    validation: ../build/frame-test.h5
    derived: {vel: integrate(acc), disp: integrate(vel)}
  preset: paper
  features: {memory: 1.5, explained_variance: 0.95}
  # The cap is not the paper's. It admits bases as large as the largest that the paper selected.
  basis: {degree: [1, 2, 3], interaction: [1, 2, 3], q_norm: [0.7, 0.85, 1.0], max_terms: 1400}
  lars: {max_iterations: 500, evaluate_every: 10, max_samples: 100000}
variations:
  paper: {}
  # Order 15, as for the building. The paper could not keep a classical NARX of the frame stable.
  classical: {features.transform: lags, features.memory: 0.075}
reference: classical
