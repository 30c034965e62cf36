"""The C emitters, and a description of each instruction set."""
