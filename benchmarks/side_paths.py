"""The seconds that one of a model's steps takes on each way to a summary, on one thread and with the inputs in memory.

python benchmarks/side_paths.py MODEL RECORDS

It uses only public names, so that it can time a release too.
"""

import json
import logging
import math
import sys
import timeit

import numpy as np

import fnarx_cli


def costs(model: fnarx_cli.Model, records: fnarx_cli.Design) -> dict[str, float]:
    joined = np.concatenate([records.read("acc", trace) for trace in range(len(records))])
    at_model_step = np.interp(np.arange(0, len(joined), model.dt / records.dt), np.arange(len(joined)), joined)
    samples = np.resize(at_model_step, 12_000_000)

    def cost(shape: tuple[int, int], ratio: float = 1.0) -> float:
        design = fnarx_cli.Design.from_arrays(ratio * model.dt, {"acc": samples[: math.prod(shape)].reshape(shape)})
        seconds = timeit.repeat(lambda: fnarx_cli.forecast_to_file(model, design, None, jobs=1), number=1, repeat=3)
        return min(seconds) / (ratio * math.prod(shape))

    stepper, inputs = fnarx_cli.Stepper(model), [{"acc": value} for value in samples[:20_000].tolist()]
    return {
        "traces of 6,000 steps": cost((2000, 6000)),
        "the same, resampled from 0.8 of the model's step": cost((2000, 6000), 0.8),
        "traces of 100 steps": cost((120_000, 100)),
        "one long trace": cost((1, 12_000_000)),
        "`Stepper`": min(timeit.repeat(lambda: list(map(stepper.step, inputs)), number=1, repeat=3)) / len(inputs),
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(json.dumps(costs(fnarx_cli.load_model(sys.argv[1]), fnarx_cli.read_design(sys.argv[2]))))
