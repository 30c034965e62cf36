"""Builds generated C with the machine's compiler, loads it, and calls, checks and times it."""
