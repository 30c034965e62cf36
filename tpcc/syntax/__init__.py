"""Text to formulas: parsing, evaluation of definitions, and asserts."""
