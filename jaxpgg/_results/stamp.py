"""What a Zarr store says of itself, in a group that xarray passes over.

It has a random identity, the list of its arrays, and the hashes of the figures drawn from it.
"""

import hashlib
import json
import secrets
from collections.abc import Iterable
from pathlib import Path

from jaxpgg._arrays import Document

GROUP = "progress"
# A store that is filled block by block has an entry here for each block that is in.
DONE = f"{GROUP}/done"


def _attributes(store: Path) -> Document:
    try:
        return json.loads((store / GROUP / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError):
        return {}


def _record(store: Path, changes: Document) -> None:
    """Update the group's attributes. Its file is written by hand, since it may be damaged."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": _attributes(store) | changes}
    (store / GROUP).mkdir(exist_ok=True)
    draft = store / GROUP / "zarr.partial"
    draft.write_text(json.dumps(group))
    draft.replace(draft.with_suffix(".json"))


def stamp(store: Path, arrays: Iterable[str]) -> None:
    """Give a store its identity, and promise these arrays, with a file for every chunk."""
    identity = _attributes(store).get("identity", secrets.token_hex(8))
    _record(store, {"identity": identity, "arrays": sorted(arrays)})


def promised_arrays(store: Path) -> list[str]:
    """The arrays that a store should have. A store of release 0.1.0 lists none."""
    return _attributes(store).get("arrays", [])


def identity_of(path: Path) -> object:
    """A value that changes when another result takes this path, but not when a store resumes."""
    if not path.exists():
        return None
    status = path.stat()
    return status.st_ino, _attributes(path).get("identity") if path.is_dir() else status.st_mtime_ns


def _digest(figure: Path) -> str:
    return hashlib.sha256(figure.read_bytes()).hexdigest()


def note_figure(store: Path, figure: Path) -> None:
    figures = _attributes(store).get("figures", {}) | {figure.name: _digest(figure)}
    _record(store, {"figures": figures})


def drew(store: Path, figure: Path) -> bool:
    """Whether this file is still the figure that a run drew of the store."""
    return figure.is_file() and _digest(figure) in _attributes(store).get("figures", {}).values()
