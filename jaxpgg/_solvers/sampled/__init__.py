"""Any game at all, solved by search and by sampling. `solver.py` lists the steps."""
