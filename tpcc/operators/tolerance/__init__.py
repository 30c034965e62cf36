"""Finds the values that a right kernel may give for an operator, however it rounds."""
