"""A kernel's public functions, in the loop form: what calls its programs, and where they work."""
