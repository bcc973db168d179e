# The paper's wind study: its 17 models and the classical NARX of order 15. From the project's folder:
#   mkdir -p build
#   fnarx simulate wind-building --traces 100 --seed 1 -o build/wind-train.h5
#   fnarx simulate wind-building --traces 2000 --seed 2 -o build/wind-test.h5    # 1.7 GB
#   fnarx study configs/wind-study.yaml
title: The eight-story building under wind
output: ../build/wind-study
base:
  data: {train: ../build/wind-train.h5, validation: ../build/wind-test.h5, traces: 100, dt: 0.025}
  preset: paper
  features: {memory: 1.0, explained_variance: 0.95}
  # The cap is not the paper's. It leaves out most bases with interactions, which have thousands of terms.
  basis: {degree: [1, 2, 3], interaction: [1, 2, 3], q_norm: [0.7, 0.85, 1.0], max_terms: 1000}
  lars: {max_iterations: 200, evaluate_every: 10, max_samples: 120000}
variations:
  model-1: {data.traces: 1}
  model-2: {data.traces: 10}
  model-3: {data.traces: 40}
  model-4: {}
  model-5: {features.explained_variance: 0.85}
  model-6: {features.explained_variance: 0.9}
  model-7: {features.explained_variance: 0.93}
  model-8: {features.explained_variance: 0.97}
  model-9: {features.explained_variance: 0.99}
  model-10: {features.explained_variance: 0.995}
  model-11: {features.memory: 0.5}
  model-12: {features.memory: 2.0}
  model-13: {features.memory: 4.0}
  model-14: {data.dt: 0.1}
  model-15: {data.dt: 0.05}
  model-16: {data.dt: 0.0125}
  model-17: {data.dt: 0.00625}
  classical: {features.transform: lags, features.memory: 0.375}
reference: classical
