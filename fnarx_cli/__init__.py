"""Fast surrogates of dynamical systems, by F-NARX.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fnarx_cli.batch.cluster import open_executor
    from fnarx_cli.batch.forecast import forecast_to_file
    from fnarx_cli.config.reading import ReadOptions
    from fnarx_cli.config.schema import Config, load_config
    from fnarx_cli.data.design import Design
    from fnarx_cli.data.layout import write_design
    from fnarx_cli.data.read import read_design
    from fnarx_cli.errors import FitError, FnarxError, InputError
    from fnarx_cli.features.banks import FilterBank
    from fnarx_cli.model.file import load_model, save_model
    from fnarx_cli.model.forecast import Forecast, forecast
    from fnarx_cli.model.model import Model
    from fnarx_cli.model.stepper import Stepper
    from fnarx_cli.model.stored import read_forecast
    from fnarx_cli.report.html import write_report
    from fnarx_cli.search.fit import fit
    from fnarx_cli.systems.catalog import simulate
    from fnarx_cli.validation.evaluation import Evaluation, evaluate

__version__ = "0.1.0"

__all__ = [
    "Config",
    "Design",
    "Evaluation",
    "FilterBank",
    "FitError",
    "FnarxError",
    "Forecast",
    "InputError",
    "Model",
    "ReadOptions",
    "Stepper",
    "evaluate",
    "fit",
    "forecast",
    "forecast_to_file",
    "load_config",
    "load_model",
    "open_executor",
    "read_design",
    "read_forecast",
    "save_model",
    "simulate",
    "write_design",
    "write_report",
]

_HOMES = {
    "batch.cluster": ["open_executor"],
    "batch.forecast": ["forecast_to_file"],
    "config.reading": ["ReadOptions"],
    "config.schema": ["Config", "load_config"],
    "data.design": ["Design"],
    "data.layout": ["write_design"],
    "data.read": ["read_design"],
    "errors": ["FitError", "FnarxError", "InputError"],
    "features.banks": ["FilterBank"],
    "model.file": ["load_model", "save_model"],
    "model.forecast": ["Forecast", "forecast"],
    "model.model": ["Model"],
    "model.stepper": ["Stepper"],
    "model.stored": ["read_forecast"],
    "report.html": ["write_report"],
    "search.fit": ["fit"],
    "systems.catalog": ["simulate"],
    "validation.evaluation": ["Evaluation", "evaluate"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
