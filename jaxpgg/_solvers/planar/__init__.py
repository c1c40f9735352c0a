"""Games of two or three strategies, solved on the square. `solver.py` lists the steps."""
