"""The formulas of the passes that serve every size. Each is written for one tile of w columns.

A call runs a tile in two run-time loops: over `rows`, and inside that over `columns`, w at a time. Its
pointers are x and y, the second pieces x1 and y1, the tables t and t1, and the real number `gain`.
The symbols count scalars. templates/any_size/ has the planner that gives them their values.
"""
