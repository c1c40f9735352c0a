"""How is it computed? Steppers, loops, roots and polynomials. Knows nothing of games."""
