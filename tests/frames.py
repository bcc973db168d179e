"""A small shear building with bilinear stories, whose strength and mass differ from run to run."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from fnarx_cli import Design, fit

DT, STEPS, STORIES = 0.02, 400, 3
STIFFNESS, YIELD, HARDENING, DAMPING = 400.0 * np.array([1.0, 0.85, 0.6]), 0.01, 0.25, 0.005
DRIFTS, ACCELERATIONS = ([f"{kind}{k + 1}" for k in range(STORIES)] for kind in ("drift", "acc"))


def periods(mass=1.0):
    to_drifts = np.eye(STORIES) - np.eye(STORIES, k=-1)
    return 2 * np.pi / np.sqrt(np.linalg.eigvalsh(to_drifts.T @ np.diag(STIFFNESS) @ to_drifts / mass))


@cache
def responses(seed, runs):
    """The ground's acceleration, the parameters, and each output as (runs, steps), by central differences."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, STEPS)
    noise = lfilter([1.0], [1.0, -1.3, 0.5], rng.normal(size=(runs, STEPS)))
    ground = noise * np.sin(np.pi * time) ** 2 * rng.lognormal(-0.6, 0.6, (runs, 1))
    strength, mass, idle = rng.lognormal(0, 0.15, (3, runs, 1))
    floors, accelerations = np.zeros((2, STEPS + 1, runs, STORIES))
    slip, shear = np.zeros((runs, STORIES)), np.zeros((STEPS, runs))
    for t in range(1, STEPS):
        drift, before = np.diff(floors[[t, t - 1]], axis=2, prepend=0)
        slip = np.clip(slip, drift - YIELD * strength, drift + YIELD * strength)
        force = STIFFNESS * (drift - (1 - HARDENING) * slip + DAMPING * (drift - before) / DT)
        accelerations[t], shear[t] = np.diff(force, append=0) / mass, 1e5 * force[:, 0]
        floors[t + 1] = 2 * floors[t] - floors[t - 1] + DT**2 * (accelerations[t] - ground[:, t, None])
    drifts = np.diff(floors[:-1], prepend=0).T
    outputs = dict(zip(DRIFTS + ACCELERATIONS, [*drifts, *accelerations[:-1].T], strict=True)) | {"shear": shear.T}
    return ground, {"strength": strength[:, 0], "mass": mass[:, 0], "idle": idle[:, 0]}, outputs


def building(seed=0, runs=24, change=dict):
    ground, parameters, outputs = responses(seed, runs)
    return Design.from_arrays(DT, {"ground": ground}, change(outputs), parameters=parameters)


@cache
def building_model():
    keys = {"learn": {"motion": True, "stops": 2, "rounds": 1}, "read_off": [*ACCELERATIONS, "shear"]}
    data = {"parameters": ["strength", "mass", "idle"]}
    return fit({"preset": "paper", "data": data, "features": {"memory": 2 * DT}, "coupled": True, **keys}, building())
