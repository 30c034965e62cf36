"""The C of families over a range: the shared passes, the planner around them, and each family."""
