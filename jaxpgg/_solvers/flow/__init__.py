"""Reading and following the vector field of any system. All three solvers share this."""
