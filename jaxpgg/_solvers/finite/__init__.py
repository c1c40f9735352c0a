"""A finite population of Z players, as a Markov chain on the counts of the strategies.

In each step one player mutates, or else may copy another. payoffs.py gives what each strategy earns
in a state, and processes.py the rates of the steps. fixation.py solves the chain when mutations are
rare, and stationary.py when they are not, in the order that dissection.py gives. chains.py joins
these for a batch of games. All of it is NumPy, since the work is linear algebra of many sizes.
"""
