"""Plane frames in OpenSeesPy under the built-in ground motions, with all the outputs that an engineer records.

python -m benchmarks.frames [FRAME]...

Each has one bay of force-based members, P-Delta and Rayleigh damping. Its outputs are every story's drift, every
floor's total acceleration, and the base shear. OpenSeesPy is for non-commercial use, and no dependency of the product.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

import fnarx_cli
from fnarx_cli.systems.ground_motion import draw_ground_motion

from .common import WORK

DT, STEPS = 0.02, 1500
RUNS = {"train": 100, "test": 60}
HEIGHT, BAY, FLOOR_MASS = 3.5, 7.0, 4e4  # m, m, kg
YIELD_ROTATION = 0.004  # of a beam's ends
SOFT_SOIL = 0.5  # the motions' frequencies are this share of the built-in ones
SPREADS = {"strength": 0.15, "stiffness": 0.12, "mass": 0.1, "damping": 0.3}  # of each parameter's logarithm


@dataclass(frozen=True)
class Frame:
    stories: int
    material: Literal["steel", "concrete", "braced"]
    period: float  # seconds
    scale: float  # of the motions, so that the frame yields in most runs
    parameters: tuple[str, ...] = ()
    damping: float = 0.03


FRAMES = {
    "steel_2": Frame(2, "steel", 0.5, 3.0, ("strength", "mass")),
    "concrete_5": Frame(5, "concrete", 0.7, 4.5, ("strength", "stiffness", "mass", "damping"), 0.04),
    "steel_6": Frame(6, "steel", 1.2, 2.5, ("strength", "stiffness", "mass", "damping")),
    "braced_12": Frame(12, "braced", 1.4, 2.5),
    "steel_30": Frame(30, "steel", 3.6, 1.8),
}


def files(name: str) -> tuple[Path, Path]:
    """A frame's training and test files, which are simulated when they are first asked for."""
    train, test = paths = [WORK / "frames" / f"{name}-{part}.h5" for part in RUNS]
    for part, (path, runs) in enumerate(zip(paths, RUNS.values(), strict=True)):
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            rng = np.random.default_rng([list(FRAMES).index(name), part])
            fnarx_cli.write_design(_design(FRAMES[name], runs, rng), path, np.float32)
    return train, test


def _design(frame: Frame, runs: int, rng: np.random.Generator) -> fnarx_cli.Design:
    motions = [frame.scale * draw_ground_motion(rng, SOFT_SOIL * DT, STEPS) for _ in range(runs)]
    factors = [{name: float(rng.lognormal(0, SPREADS[name])) for name in frame.parameters} for _ in range(runs)]
    with ProcessPoolExecutor(max_tasks_per_child=50) as pool:
        responses = list(pool.map(partial(simulate, frame), motions, factors))
    kept = [run for run, response in enumerate(responses) if response is not None]
    stories = range(1, frame.stories + 1)
    units = {f"drift{k}": "m" for k in stories} | {f"floor{k}": "m/s^2" for k in stories} | {"base_shear": "N"}
    outputs = np.array([responses[run] for run in kept]).transpose(2, 0, 1)
    return fnarx_cli.Design.from_arrays(
        DT,
        {"ground": [motions[run] for run in kept]},
        dict(zip(units, outputs, strict=True)),
        parameters={name: [factors[run][name] for run in kept] for name in frame.parameters},
        units=units | {"ground": "m/s^2"},
    )


def simulate(frame: Frame, motion: np.ndarray, factors: dict[str, float]) -> np.ndarray | None:
    """(steps, outputs); None if the solver fails, or a drift passes 8% of a story's height."""
    import openseespy.opensees as ops

    _build(ops, frame, 1.0, {})
    rigidity = (2 * np.pi / np.sqrt(ops.eigen(1)[0]) / frame.period) ** 2
    _build(ops, frame, rigidity, factors)
    floors = [2 * floor for floor in range(1, frame.stories + 1)]
    ops.timeSeries("Constant", 1)
    ops.pattern("Plain", 1, 1)
    for node in (node + side for node in floors for side in (0, 1)):
        ops.load(node, 0, -9.81 * FLOOR_MASS * factors.get("mass", 1) / 2, 0)
    _analysis(ops, "Static", "LoadControl", 1.0)
    ops.analyze(1)
    ops.loadConst("-time", 0.0)
    low, ratio = np.sqrt(ops.eigen(1)[0]), frame.damping * factors.get("damping", 1)
    ops.rayleigh(2 * ratio * low * 5 / 6, 0, 2 * ratio / (6 * low), 0)  # that ratio at 1 and 5 times the first mode
    ops.timeSeries("Path", 2, "-dt", DT, "-values", *motion)
    ops.pattern("UniformExcitation", 2, 1, "-accel", 2)
    _analysis(ops, "Transient", "Newmark", 0.5, 0.25)
    response = np.zeros((len(motion), 2 * frame.stories + 1))
    for step in range(1, len(motion)):
        if ops.analyze(1, DT) and ops.analyze(10, DT / 10):
            return None
        ops.reactions()
        drifts = np.diff([0.0, *(ops.nodeDisp(node, 1) for node in floors)])
        accelerations = [ops.nodeAccel(node, 1) + motion[step] for node in floors]
        response[step] = *drifts, *accelerations, -ops.nodeReaction(0, 1) - ops.nodeReaction(1, 1)
        if np.abs(drifts).max() > 0.08 * HEIGHT:
            return None
    return response


def _build(ops: Any, frame: Frame, rigidity: float, factors: dict[str, float]) -> None:
    """The members grow lighter with the design shear, two stories at a time. The columns are the stronger."""
    ops.wipe()
    ops.logFile(str(WORK / "frames" / "opensees.log"), "-noEcho")
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("PDelta", 1)
    ops.geomTransf("Linear", 2)
    stiffness, strength = rigidity * factors.get("stiffness", 1), rigidity * factors.get("strength", 1)
    for side in (0, 1):
        ops.node(side, side * BAY, 0.0)
        ops.fix(side, 1, 1, 1)
    for floor in range(1, frame.stories + 1):
        left, right = 2 * floor, 2 * floor + 1
        ops.node(left, 0.0, floor * HEIGHT)
        ops.node(right, BAY, floor * HEIGHT)
        ops.equalDOF(left, right, 1)
        ops.mass(left, FLOOR_MASS * factors.get("mass", 1), 0.0, 0.0)
        size = 1e8 * (1 - ((floor - 1) // 2 * 2 / frame.stories) ** 2) ** 0.8
        column, beam, axial, brace = range(4 * floor, 4 * floor + 4)
        ops.uniaxialMaterial("Elastic", axial, 60 * size * stiffness * max(1, frame.stories / 6))
        for tag, share, margin in ((column, 0.8, 1.3), (beam, 1.0, 1.0)):
            moment = margin * strength * 6 * size / BAY * YIELD_ROTATION
            _bending(ops, frame, tag, share * size * stiffness, moment)
            ops.section("Aggregator", tag, axial, "P", tag, "Mz")
            ops.beamIntegration("Lobatto", tag, tag, 4)
        ops.element("forceBeamColumn", 4 * floor, left - 2, left, 1, column)
        ops.element("forceBeamColumn", 4 * floor + 1, right - 2, right, 1, column)
        ops.element("forceBeamColumn", 4 * floor + 2, left, right, 2, beam)
        if frame.material == "braced":  # by a brace that does not buckle, and yields at a drift of about 0.35%
            ops.uniaxialMaterial(
                "Steel02", brace, 1.4e-3 * 4 * size * strength, 4 * size * stiffness, 0.02, 18, 0.925, 0.15
            )
            ops.element("Truss", 4 * floor + 3, left - 2, right, 1.0, brace, "-doRayleigh", 1)


def _bending(ops: Any, frame: Frame, tag: int, rigidity: float, moment: float) -> None:
    """Moment against curvature. Concrete cracks at a third of its strength, pinches, and unloads ever softer."""
    if frame.material != "concrete":
        ops.uniaxialMaterial("Steel02", tag, moment, rigidity, 0.02, 18, 0.925, 0.15)
        return
    bend = moment / rigidity
    backbone = [moment / 3, bend / 3, moment, 1.7 * bend, 1.4 * moment, 40 * bend]
    ops.uniaxialMaterial("Hysteretic", tag, *backbone, *(-x for x in backbone), 0.7, 0.5, 0.0, 0.0, 0.15)


def _analysis(ops: Any, kind: str, *integrator: object) -> None:
    ops.wipeAnalysis()
    ops.constraints("Transformation")
    ops.numberer("RCM")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-8, 40)
    ops.algorithm("Newton")
    ops.integrator(*integrator)
    ops.analysis(kind)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or FRAMES:
        print(*files(chosen))
