"""The libraries that only some formats need."""

from importlib import import_module
from typing import Any

from fnarx_cli.errors import InputError


def import_extra(module: str, extra: str, need: str) -> Any:
    """The module, or an error that starts with the ``need`` for it and says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{need}, and reading it needs {module.partition('.')[0]}, which is not installed.\n"
            f"Install it with: pip install 'fnarx-cli[{extra}]'. Or export it as CSV."
        ) from None
