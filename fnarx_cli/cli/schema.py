"""``fnarx schema``"""

import json

from fnarx_cli.cli.console import show


def schema() -> None:
    """Print the configuration's JSON Schema, with which editors check and complete it.

    \b
    Example:
      fnarx schema > fnarx.schema.json
    """
    from fnarx_cli.config.schema import Config

    show(
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **Config.model_json_schema()}, indent=2)
    )
