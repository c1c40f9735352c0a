"""Whether a store may be continued: it must have been begun by this version, with this plan."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError, warn
from jaxpgg._model.form import ATTRIBUTE
from jaxpgg._results import files, labelling
from jaxpgg._results.stamp import DONE
from jaxpgg._runs.plan import Plan, empty_result
from jaxpgg._version import __version__


def _refusal(store: Path, reason: str) -> InputError:
    return InputError(f"cannot continue {str(store)!r}: {reason}", "resume")


def attributes_in(store: Path, node: str = "") -> Document:
    """The attributes of a store, or of one of its arrays."""
    file = Path(node, "zarr.json")
    try:
        return dict(json.loads((store / file).read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        reason = f"it is no Zarr store, or its {file} is damaged, so nothing says what was computed"
        raise _refusal(store, reason) from None


def _brief(value: object) -> str:
    if isinstance(value, list) and len(value) > 4:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    if isinstance(value, dict) and "sha256" in value:
        return f"{value['count']} values from {value['first']} to {value['last']}"
    return "not given" if value is None else json.dumps(value)


def _differences(stored: Document, planned: Document) -> Iterator[str]:
    """In words, between the attributes of two results."""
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
        problem = f"needs the specification that {str(store)!r} was begun with: {differences}"
        raise InputError(problem, "resume")
    if versions != labelling.versions() and not stored["finished"]:
        warn(f"The store was begun with other libraries, so last digits may differ: {versions}")
    return replace(plan, block_shape=tuple(attributes_in(store, DONE)["block_shape"]))
