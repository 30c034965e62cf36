"""The release number, for the package's metadata and for the head of every generated file."""

VERSION = "0.6.0"
FIRST_VERSION = "0.1.0"
"""Assumed for a row of a results file that names no release. Both releases before 0.3.0 had this number."""
