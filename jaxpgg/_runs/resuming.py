"""Whether a store may be continued: by the version that began it, with the same plan and rules.

To tell whether a user's rule has changed, a hash of its source is not enough, since the rule may
read a global or a data file. A hash of its payoffs would be too much, since another machine changes
their last digits. So each block keeps a fingerprint: a few sums of all its payoffs with random
weights, which are compared within a tolerance.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxpgg._arrays import Document, Floats, Integers
from jaxpgg._errors import InputError, warn
from jaxpgg._model.form import ATTRIBUTE
from jaxpgg._model.game import Games
from jaxpgg._model.payoff_table import sampled_tables
from jaxpgg._model.user_rule import UserRule
from jaxpgg._quantities.declaration import Values
from jaxpgg._results import files, labelling
from jaxpgg._results.stamp import DONE
from jaxpgg._runs.plan import Plan, empty_result
from jaxpgg._runs.spec.space import Space
from jaxpgg._version import __version__

SUMS = 4
# Far above what the last digits of another machine add up to.
_TOLERANCE = 1e-8
_PAYOFFS_AT_ONCE = 2**18
# A search tries many values besides its answer. These stand for them, in units of c for delta,
# and in units of the answer for any other number.
_SEARCHED = (0, 0.13, 0.29, 0.47, 0.71, 1.03, 1.43, 2)


def _payoffs(games: Games, checked: bool) -> Iterator[Floats]:
    """Every payoff in every group of these games, a flat array at a time."""
    sizes = games.numbers["n"]
    for n in np.unique(sizes).tolist():
        co_players = games.space.co_players(n)
        rows = np.flatnonzero(sizes == n)
        at_once = max(1, _PAYOFFS_AT_ONCE // co_players.size)
        for first in range(0, len(rows), at_once):
            some = games.take(rows[first : first + at_once])
            yield sampled_tables(some, co_players, checked).ravel()


def check_rules(space: Space) -> None:
    """Call the user's rules at the corners of the grid, so that a fault leaves no store behind."""
    for games in space.corners():
        if isinstance(games.scheme, UserRule):
            list(_payoffs(games.varied(**space.examples), checked=True))


def _sums(payoffs: Floats, random: np.random.PCG64) -> Floats:
    """Sums of the payoffs with random weights.

    Each payoff counts by its logarithm, so that a small one is not lost beside a large one.
    """
    payoffs = np.nan_to_num(payoffs, nan=np.pi, posinf=1e99, neginf=-1e99)
    scale = 1e-3 * np.median(np.abs(payoffs[payoffs != 0])) if payoffs.any() else 1
    terms = np.append(np.arcsinh(payoffs / scale), np.log(scale))
    # NumPy promises to keep the stream of raw bits. Each weight is 1 to 2, of either sign.
    draws = random.random_raw(len(terms)).astype("<u8").view("<i2").reshape(-1, SUMS) / 2**15
    return terms @ (draws + np.copysign(1, draws))


def _tried(games: Games, space: Space, values: Values, rows: Integers) -> Iterator[Games]:
    """The games of a scan, or those of a search at its answers and along the varied number."""
    chosen = {
        name: np.nan_to_num(np.ravel(values[key])[rows], nan=example).astype(type(example))
        for name, example in space.examples.items()
        for key in (name, f"worst_{name}")
        if key in values
    }
    games = games.varied(**chosen)
    yield games
    varied = next(iter(chosen), None)
    if varied is not None and varied != "n":
        unit = games.numbers["c" if varied == "delta" else varied]
        yield from (games.varied(**{varied: part * unit}) for part in _SEARCHED)


def block_fingerprint(plan: Plan, block: int, values: Values) -> Floats:
    """The sums of a block, whose `values` say which games a search ended at."""
    random = np.random.PCG64(0)
    sums = (
        _sums(payoffs, random)
        for rows, games in plan.space.groups(plan.places(block))
        if isinstance(games.scheme, UserRule)
        for some in _tried(games, plan.space, values, rows)
        for payoffs in _payoffs(some, checked=False)
    )
    return sum(sums, np.zeros(SUMS))


def check_fingerprint(store: Path, plan: Plan, block: int, values: Values, stored: Floats) -> None:
    if not np.abs(block_fingerprint(plan, block, values) - stored).max() <= _TOLERANCE:
        raise InputError(
            f"needs the rule that {str(store)!r} was begun with: the rule "
            f"{' or '.join(plan.space.rules)} has changed, and gives other payoffs in a block that "
            "is done",
            "resume",
        )


def _refusal(store: Path, reason: str) -> InputError:
    return InputError(f"cannot continue {str(store)!r}: {reason}", "resume")


def attributes_in(store: Path, node: str = "") -> Document:
    """The attributes of a store, or of one of its arrays."""
    file = Path(node, "zarr.json")
    try:
        return dict(json.loads((store / file).read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        raise _refusal(
            store,
            f"it is no Zarr store, or its {file} is damaged, so nothing says what was computed",
        ) from None


def _brief(value: object) -> str:
    if isinstance(value, list) and len(value) > 4:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    if isinstance(value, dict) and "sha256" in value:
        return f"{value['count']} values from {value['first']} to {value['last']}"
    return "not given" if value is None else json.dumps(value)


def _differences(stored: Document, planned: Document) -> Iterator[str]:
    """The differences between the attributes of two results, in words."""
    before, now = ({"kind": a["kind"], **json.loads(a["specification"])} for a in (stored, planned))
    for name in before | now:
        if before.get(name) != now.get(name):
            was, is_now = _brief(before.get(name)), _brief(now.get(name))
            yield f"{name} was {was}, and is now {'other ones' if is_now == was else is_now}"
    if before == now and list(before) != list(now):
        yield "the rule's parameters were given in another order"
    was, is_now = (a.get(ATTRIBUTE, "the usual ones") for a in (stored, planned))
    if was != is_now:
        yield f"the strategies and dynamics were {was}, and are now {is_now}"
    old_rules, new_rules = (json.loads(a.get("rules", "{}")) for a in (stored, planned))
    for name in sorted(old_rules.keys() & new_rules.keys()):
        if old_rules[name]["sha256"] != new_rules[name]["sha256"]:
            yield f"the rule {name} has changed"


def continued(store: Path, plan: Plan) -> Plan:
    """The plan with the blocks of the store. Raises InputError if the store is another's."""
    stored = attributes_in(store)
    files.check_format(stored, store)
    if not (store / DONE).is_dir():
        raise _refusal(store, "it was saved whole, and has no record of blocks")
    versions = json.loads(stored["versions"])
    if versions["jaxpgg"] != __version__:
        raise _refusal(
            store,
            f"jaxpgg {versions['jaxpgg']} began it, and this is {__version__}, whose numbers may "
            "differ. The store still opens as it is. Finish it with the version that began it, or "
            "start again with another path, or with `overwrite=True` in place of `resume=True`.",
        )
    if differences := "; ".join(_differences(stored, empty_result(plan).attrs)):
        raise InputError(
            f"needs the specification that {str(store)!r} was begun with: {differences}", "resume"
        )
    if versions != labelling.versions() and not stored["finished"]:
        warn(f"The store was begun with other libraries, so last digits may differ: {versions}")
    return replace(plan, block_shape=tuple(attributes_in(store, DONE)["block_shape"]))
