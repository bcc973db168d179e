"""Fast surrogates of dynamical systems, by F-NARX.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the command starts quickly.
The docstrings' examples follow ``import fnarx_cli as fnarx``, in a folder with the runs of an oscillator (``train.h5``
and ``test.h5``, from ``force`` to ``x`` and ``z``), a configuration ``fit.yaml``, and the ``model.h5`` that it fits.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fnarx_cli.batch.cluster import open_executor as open_executor
    from fnarx_cli.batch.forecast import forecast_to_file as forecast_to_file
    from fnarx_cli.config.reading import ReadOptions as ReadOptions
    from fnarx_cli.config.schema import Config as Config
    from fnarx_cli.config.schema import load_config as load_config
    from fnarx_cli.data.design import Design as Design
    from fnarx_cli.data.read import read_design as read_design
    from fnarx_cli.data.write import write_design as write_design
    from fnarx_cli.errors import FitError as FitError
    from fnarx_cli.errors import FnarxError as FnarxError
    from fnarx_cli.errors import InputError as InputError
    from fnarx_cli.export.export import export_model as export_model
    from fnarx_cli.features.banks import FilterBank as FilterBank
    from fnarx_cli.fitting.fit import fit as fit
    from fnarx_cli.model.file import load_model as load_model
    from fnarx_cli.model.file import save_model as save_model
    from fnarx_cli.model.forecast import Forecast as Forecast
    from fnarx_cli.model.forecast import forecast as forecast
    from fnarx_cli.model.forecast_file import read_forecast as read_forecast
    from fnarx_cli.model.model import Model as Model
    from fnarx_cli.model.stepper import Stepper as Stepper
    from fnarx_cli.reliability.exceedance import Exceedance as Exceedance
    from fnarx_cli.reliability.exceedance import exceedance as exceedance
    from fnarx_cli.reliability.measures import spectral_acceleration as spectral_acceleration
    from fnarx_cli.reliability.sensitivity import Sensitivity as Sensitivity
    from fnarx_cli.reliability.sensitivity import sensitivity as sensitivity
    from fnarx_cli.reliability.suggest import Suggestion as Suggestion
    from fnarx_cli.reliability.suggest import suggest as suggest
    from fnarx_cli.report.html.exceedance import write_exceedance_report as write_exceedance_report
    from fnarx_cli.report.html.plot import plot as plot
    from fnarx_cli.report.html.sensitivity import write_sensitivity_report as write_sensitivity_report
    from fnarx_cli.report.html.validation import write_report as write_report
    from fnarx_cli.systems.catalog import simulate as simulate
    from fnarx_cli.validation.evaluation import Evaluation as Evaluation
    from fnarx_cli.validation.evaluation import evaluate as evaluate
    from fnarx_cli.validation.fatigue import damage_equivalent_load as damage_equivalent_load

__version__ = "0.3.0"

_HOMES = {
    "batch.cluster": ["open_executor"],
    "batch.forecast": ["forecast_to_file"],
    "config.reading": ["ReadOptions"],
    "config.schema": ["Config", "load_config"],
    "data.design": ["Design"],
    "data.read": ["read_design"],
    "data.write": ["write_design"],
    "errors": ["FitError", "FnarxError", "InputError"],
    "export.export": ["export_model"],
    "features.banks": ["FilterBank"],
    "fitting.fit": ["fit"],
    "model.file": ["load_model", "save_model"],
    "model.forecast": ["Forecast", "forecast"],
    "model.forecast_file": ["read_forecast"],
    "model.model": ["Model"],
    "model.stepper": ["Stepper"],
    "reliability.exceedance": ["Exceedance", "exceedance"],
    "reliability.measures": ["spectral_acceleration"],
    "reliability.sensitivity": ["Sensitivity", "sensitivity"],
    "reliability.suggest": ["Suggestion", "suggest"],
    "report.html.exceedance": ["write_exceedance_report"],
    "report.html.plot": ["plot"],
    "report.html.sensitivity": ["write_sensitivity_report"],
    "report.html.validation": ["write_report"],
    "systems.catalog": ["simulate"],
    "validation.evaluation": ["Evaluation", "evaluate"],
    "validation.fatigue": ["damage_equivalent_load"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
