data: {train: design.h5, outputs: [drift1, drift2]}
preset: paper
features: {memory: 0.1}
learn: {stops: 1, springs: 1, features: 1, rounds: 1}
guard: 2.5
intervals: true
