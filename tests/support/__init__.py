"""Tools for the end-to-end tests."""
