data: {train: design.h5, outputs: [drift1]}
preset: paper
features: {memory: 0.2}
basis: {degree: [1, 2]}
refine: {iterations: 1}
intervals: true
