"""Rest points and their stability as formulas, with SymPy. The steps are:

1. `reading.py` turns the traced rule into formulas for one group.
2. `sums.py` averages those over the co-players, and `model.py` holds the result.
3. `roots.py` solves for the rest points on each face.
4. `rows.py` finds their eigenvalues, and `inequalities.py` simplifies their conditions.
5. `checking.py` compares every formula with the numerical solver.

`signs.py` and `shortening.py` serve all of them, and `patience.py` limits their time.
"""
