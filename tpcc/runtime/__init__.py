"""Builds, loads, checks and times generated C."""
