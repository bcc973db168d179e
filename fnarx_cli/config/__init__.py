"""The configuration: its keys, their checks, and its YAML file."""
