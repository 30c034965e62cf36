"""A compiler from tensor-product formulas to fast C."""
