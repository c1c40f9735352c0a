"""Finite populations under pairwise comparison, in NumPy: the work is dense linear algebra."""
