data:
  train: {inputs: motions, outputs: results/*/*.out}
  read: {names: [time, "*"], units: {drift*: m, floor*: m/s^2}}
  parameters: [strength, mass, damping]
  collapse: drift* > 0.25
quantities:
  worst: peak(drift*) / 3.6
  left: residual(drift*) / 3.6
