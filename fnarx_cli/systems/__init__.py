"""Simulators of the case studies."""
