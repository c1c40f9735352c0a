"""How a search can end."""

STATUSES = ("found", "infeasible", "not_converged")
FOUND, INFEASIBLE, NOT_CONVERGED = range(3)
