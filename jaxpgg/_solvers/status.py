"""How a search can end."""

STATUSES = ("found", "infeasible", "not_converged", "not_computed")
# The last is for a finite population in which the rare-mutation limit would mislead.
FOUND, INFEASIBLE, NOT_CONVERGED, NEEDS_MUTATION = range(4)
