"""The game: parameters, rules, payoffs and the vector field. Knows nothing of solvers."""
