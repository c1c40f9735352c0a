"""The names that a parameter of a user's rule cannot have.

Every other name is promised to users, so these lists never grow. A later quantity or built-in
number that shares a user's name is refused only in a study that asks for both.
"""

_OPTIONS = frozenset({
    "scheme", "benefit", "compulsory", "delta", "sigma", "r", "n", "c", "reward_weight", "switch",
    "reward_leverage", "fine_leverage", "distance", "population", "beta", "mutation",
})  # fmt: skip
_IN_RESULTS = frozenset({
    "point", "fate", "strategy", "iteration", "end", "regime", "on_threshold", "complete", "share",
    "cooperative_share", "cooperation", "welfare", "entry_chance", "entry_error", "attempts",
    "frequency", "stationary_cooperation", "well_depth", "status", "feasible", "attained",
    "bracket", "delta_error", "value", "value_error", "threshold", "path", "path_value", "descent",
    "method", "starts", "seed", "kind", "goal", "target", "jaxpgg_version", "format_version", "x",
    "y", "z", "t", "f", "run", "start", "peak", "arrival_time", "resident", "mutant",
    "fixation", "distribution", "cooperators", "non_participants",
})  # fmt: skip
_RESULT_PREFIXES = ("share_", "frequency_", "bracket_", "worst_", "descent_", "log10_")


def is_result_name(name: str) -> bool:
    return name in _IN_RESULTS or name.startswith(_RESULT_PREFIXES)


def is_first_variable(name: str) -> bool:
    """Whether release 0.1.0 had a variable of this name."""
    return name in _IN_RESULTS or name.startswith(("worst_", "descent_", "log10_"))


def is_reserved(name: str) -> bool:
    return name in _OPTIONS or is_result_name(name)
