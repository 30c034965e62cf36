"""Times this machine with small C loops, and makes its CPU profile."""
