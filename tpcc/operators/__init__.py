"""Builds the graphs of operators, finds which of their vectors are complex, and gives them their meaning."""
