"""Each instruction set's `Primitives`. Only a kernel that applies a function imports one of these files."""
