"""The release number, for the package's metadata and for the head of every generated file."""

VERSION = "0.3.0"
FIRST_VERSION = "0.1.0"
"""The two releases before 0.3.0 both gave this as their version."""
