"""Plots of a sweep: its rows become samples, those become a chart, and matplotlib draws that."""
