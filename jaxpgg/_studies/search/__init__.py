"""The search for the least incentive, or the least of another number, that meets a goal.

goals.py says how near one game comes to a goal, and problem.py does so for the cells of a map.
survey.py looks for a first success, bracket.py closes in on the least value, and verify.py checks
it afresh. descent.py moves other numbers. task.py puts these together, for options that study.py
has checked.

The code calls the searched number δ, which it usually is. With `vary=`, δ stands for the excess of
that number over the start of its range, so that a search always begins at δ = 0.
"""
