"""Formulas to passes: index maps, fusion, vectorization, buffers and tables."""
