"""A four-story steel moment frame in OpenSeesPy, whose strength, mass and damping are uncertain.

    python frame.py plan records.h5 motions    # choose a scale and the properties for each record
    python frame.py run motions results        # simulate each motion, and record results/<id>/drift.out and floor.out

A motion is a text file as ``fnarx suggest`` writes it: the time, the acceleration and the properties, in columns.
OpenSeesPy is for non-commercial use, and no dependency of fnarx.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import openseespy.opensees as ops

HEIGHT, BAY, FLOOR_MASS = 3.6, 7.0, 6e4  # m, m, kg
# Each story's depth, flange width, flange thickness and web thickness, in m.
COLUMNS = [(0.46, 0.30, 0.026, 0.014)] * 2 + [(0.40, 0.30, 0.020, 0.012)] * 2
BEAMS = [(0.55, 0.21, 0.017, 0.011)] * 2 + [(0.45, 0.19, 0.015, 0.009)] * 2
FLOORS = [10 * floor for floor in range(1, len(COLUMNS) + 1)]  # the left nodes
COLLAPSE = 0.25  # m: the drift at which an analysis is stopped
# The runs cover more than is likely, so that the assessment stays within them.
RANGES = {"strength [MPa]": (270, 450), "mass": (0.75, 1.3), "damping": (0.01, 0.06)}
SCALES = (1, 14)


def plan(records: Path, folder: Path) -> None:
    rng = np.random.default_rng(0)
    folder.mkdir()
    with h5py.File(records) as file:
        dt, motions = file.attrs["dt"], file["inputs/acc"][()]
    heading = "\t".join(["time [s]", "acc [m/s^2]", *RANGES])
    for number, motion in enumerate(motions):
        properties = [np.full(len(motion), rng.uniform(*bounds)) for bounds in RANGES.values()]
        table = np.column_stack([dt * np.arange(len(motion)), rng.uniform(*SCALES) * motion, *properties])
        np.savetxt(folder / f"run{number}.txt", table, "%.7g", "\t", header=heading)


def run(motions: Path, results: Path) -> None:
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(simulate, results=results), sorted(motions.glob("*.txt"))))


def simulate(path: Path, results: Path) -> None:
    motion, folder = np.genfromtxt(path, delimiter="\t", names=True), results / path.stem
    dt, strength, mass, damping = (
        motion["time_s"][1],
        motion["strength_MPa"][0],
        motion["mass"][0],
        motion["damping"][0],
    )
    folder.mkdir(parents=True, exist_ok=True)
    ops.wipe()
    ops.logFile(str(folder / "opensees.log"), "-noEcho")
    build(1e6 * strength, mass * FLOOR_MASS)
    first, _, third = np.sqrt(ops.eigen(3))
    ops.rayleigh(2 * damping * first * third / (first + third), 0, 2 * damping / (first + third), 0)
    ops.timeSeries("Path", 2, "-dt", dt, "-values", *motion["acc_ms2"])
    ops.pattern("UniformExcitation", 2, 1, "-accel", 2)
    gauges = ("-ele", *(left + 3 for left in FLOORS), "deformation")
    ops.recorder("Element", "-file", str(folder / "drift.out"), "-time", *gauges)
    floors = ("-timeSeries", 2, "-node", *FLOORS, "-dof", 1, "accel")
    ops.recorder("Node", "-file", str(folder / "floor.out"), "-time", *floors)
    analysis("Transient", "Newmark", 0.5, 0.25)
    for _ in motion[1:]:
        failed = ops.analyze(1, dt)
        drifts = np.diff([0.0, *(ops.nodeDisp(node, 1) for node in FLOORS)])
        if failed or np.abs(drifts).max() > COLLAPSE:
            break
    ops.wipe()  # closes the recorders


def build(strength: float, floor_mass: float) -> None:
    """Members of fibre sections with P-Delta, under their gravity loads."""
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.uniaxialMaterial("Steel02", 1, strength, 200e9, 0.01, 18, 0.925, 0.15)
    ops.uniaxialMaterial("Elastic", 2, 0.0)
    ops.geomTransf("PDelta", 1)
    ops.timeSeries("Constant", 1)
    ops.pattern("Plain", 1, 1)
    for side in (0, 1):
        ops.node(side, side * BAY, 0.0)
        ops.fix(side, 1, 1, 1)
    for left, column, beam in zip(FLOORS, COLUMNS, BEAMS, strict=True):
        for tag, (depth, width, flange, web) in ((left, column), (left + 1, beam)):
            ops.section("WFSection2d", tag, 1, depth, web, width, flange, 6, 1)
            ops.beamIntegration("Lobatto", tag, tag, 4)
        for side in (0, 1):
            ops.node(left + side, side * BAY, HEIGHT * left / 10)
            ops.mass(left + side, floor_mass / 2, 0.0, 0.0)
            ops.load(left + side, 0.0, -9.81 * floor_mass / 2, 0.0)
            ops.element("forceBeamColumn", left + side, left + side - 10, left + side, 1, left)
        ops.element("forceBeamColumn", left + 2, left, left + 1, 1, left + 1)
        ops.element("zeroLength", left + 3, left - 10, left, "-mat", 2, "-dir", 1)  # only measures the story's drift
    analysis("Static", "LoadControl", 1.0)
    ops.analyze(1)
    ops.loadConst("-time", 0.0)


def analysis(kind: str, *integrator: object) -> None:
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-8, 100)
    ops.algorithm("KrylovNewton")
    ops.integrator(*integrator)
    ops.analysis(kind)


if __name__ == "__main__":
    if len(sys.argv) != 4 or sys.argv[1] not in ("plan", "run"):
        sys.exit(__doc__)
    {"plan": plan, "run": run}[sys.argv[1]](*map(Path, sys.argv[2:]))
