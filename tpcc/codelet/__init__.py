"""Straight-line arithmetic: the graph, its simplifier and its scheduler."""
