"""Rest points and their stability as formulas, with SymPy. The steps are:

1. `reading.py` turns the traced rule into formulas for one group.
2. `sums.py` averages those over the co-players. `model.py` holds the result, and `motion.py` makes
   the equations of motion from it.
3. `roots.py` solves for the rest points on each face.
4. `linearisation.py` finds their eigenvalues, and `inequalities.py` simplifies their conditions.
   `rows.py` puts both into a row of the table.
5. `checking.py` compares every formula with the numerical solver.

`signs.py` and `shortening.py` serve all of them, and `patience.py` limits their time.
"""
