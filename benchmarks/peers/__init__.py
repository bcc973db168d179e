"""The tools that fnarx is compared with: fastcan, SysIdentPy, an LSTM, jax-sysid and OpenSees.

They need ``benchmarks/requirements.txt``.
"""

from .accuracy import BENCHMARKS, benchmark, score, trained_scores, tuned_scores
from .libraries import PEERS
from .model import Model, fit, forecast
from .timing import Refinement, opensees_seconds_per_step, steps_per_second, time_refinement
from .traces import Recording, Trace, data_folder, read
from .tuning import tuned

__all__ = [
    "BENCHMARKS",
    "PEERS",
    "Model",
    "Recording",
    "Refinement",
    "Trace",
    "benchmark",
    "data_folder",
    "fit",
    "forecast",
    "opensees_seconds_per_step",
    "read",
    "score",
    "steps_per_second",
    "time_refinement",
    "trained_scores",
    "tuned",
    "tuned_scores",
]
