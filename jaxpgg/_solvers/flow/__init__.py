"""Orbits and linearisation of any rule, which the solvers share."""
