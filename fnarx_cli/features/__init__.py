"""Derived channels, window transforms and the polynomial basis."""
