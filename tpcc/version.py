"""The release number, for the package's metadata and for the head of every generated file."""

VERSION = "0.3.0"
