"""The names that a parameter of a user's rule cannot have.

They are the options of a game, and the names that most results use. A name that only some results
use, such as `spending`, is refused only in a scan or a search whose result has it.
"""

_OPTIONS = frozenset({
    "scheme", "benefit", "compulsory", "delta", "sigma", "r", "n", "c", "reward_weight", "switch",
    "reward_leverage", "fine_leverage", "distance", "population", "beta", "mutation",
    "matrix", "column_matrix", "dynamics", "process", "mutation_rate",
})  # fmt: skip
_IN_RESULTS = frozenset({
    "point", "fate", "strategy", "iteration", "end", "regime", "on_threshold", "complete", "share",
    "cooperative_share", "cooperation", "welfare", "entry_chance", "entry_error", "attempts",
    "frequency", "stationary_cooperation", "well_depth", "status", "feasible", "attained",
    "bracket", "delta_error", "value", "value_error", "threshold", "path", "path_value", "descent",
    "method", "starts", "seed", "kind", "goal", "target", "jaxpgg_version", "format_version", "x",
    "y", "z", "t", "f", "run", "start", "peak", "arrival_time", "resident", "mutant",
    "fixation", "distribution", "cooperators", "non_participants", "attractor",
})  # fmt: skip
_RESULT_PREFIXES = ("share_", "frequency_", "bracket_", "worst_", "descent_", "log10_")


def is_result_name(name: str) -> bool:
    return name in _IN_RESULTS or name.startswith(_RESULT_PREFIXES)


def is_reserved(name: str) -> bool:
    return name in _OPTIONS or is_result_name(name)
