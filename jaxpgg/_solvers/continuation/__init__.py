"""Following a game along one of its numbers: what the bifurcation diagrams of all solvers share.

Each solver finds its own rest points, and span.py turns their changes into bifurcations. hopf.py
tells the direction of a Hopf point. collocation.py computes one cycle, and cycles.py follows it.
Those three see the game through flow_on_face.py. They work on the host, in NumPy and SciPy.
"""
