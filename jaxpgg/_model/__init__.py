"""What is the game? Parameters, rules, payoffs and the vector field. Knows nothing of solvers."""
