"""Immutable formula trees, their scalars, and the interpreter that defines their meaning."""
