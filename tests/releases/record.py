"""Records what a release offers, answers and writes, for test_releases.py to hold later ones to.

    PYTHONPATH=CHECKOUT scripts/python -P tests/releases/record.py tests/releases/VERSION

It uses the public interface alone, so that it runs on a checkout of any release from 0.2.0 on.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shlex
import shutil
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

import zarr

import jaxpgg

INPUTS = [Path(__file__).with_name(name) for name in ("rules.py", "games.py", "hunt.csv")]
OWN = "--scheme rules.py:flat_fine --set cap=1"
PEERS = "--scheme games.py:peers --set fine=1 --sigma 1"
COMMANDS = [
    "analyze --delta 0.55",
    "analyze --scheme reward --delta 0.175 --reward-leverage 2",
    "analyze --delta 0.6 --sigma 2",
    "analyze --scheme hybrid --delta 0.45 --method orbits --starts 256",
    f"analyze {OWN} --delta 0.4 --method orbits --starts 256",
    "orbit --delta 0.55 --start 0.3,0.3,0.4 --time 10 --samples 3",
    "basins --delta 0.55 --resolution 10",
    "entry --delta 0.25 --distance 0.001",
    "noise --delta 0.6 --time 1e5 --runs 3 --samples 3",
    "finite --delta 0.25 --population 20 --beta 1 --mutation 0.01",
    "scan --delta 0:1:3 --out a.nc",
    "plot a.nc --out a.png",
    "search --share 0.9",
    "search --stable --sigma 2.5",
    "analyze --matrix hunt.csv",
    f"analyze {PEERS} --starts 256",
    "analyze --delta 0.55 --dynamics logit --beta 10 --starts 256",
    "bifurcations --scheme hybrid --delta 0.4:0.6",
    f"finite {PEERS} --population 8 --beta 0.2 --mutation 0.01 --process moran",
    "finite --scheme adaptive --delta 0.3 --population 20 --beta 1 --mutation 0.01",
    "finite --delta 0.25 --population 20 --beta 1 --mutation 0.01 --compulsory",
    "schedule --start 0.1,0.6,0.3",
]
STORES = {
    "punishment": "scan --delta 0.25,0.55,0.7,1.2 --distance 0.1 --population 20 --beta 1",
    "hybrid": "scan --scheme hybrid --delta 0.15,0.35,0.45,0.7 --starts 256",
    "own-rule": f"scan {OWN} --delta 0.15,0.3,0.4,0.7 --starts 256",
    "search": "search --share 0.9 --sigma 0.25,0.5,1,2.5",
    "own-strategies": f"scan {PEERS} --r 2,2.5,3,3.5 --starts 256",
}


def copy_inputs():
    for file in INPUTS:
        shutil.copy(file, ".")


def results():
    game = jaxpgg.Game(delta=0.55)
    own = {"scheme": "rules.py:flat_fine", "set": {"cap": "1,2"}, "starts": 256}
    hunt = jaxpgg.Game(matrix="hunt.csv")
    peers = jaxpgg.Game("games.py:peers", sigma=1, set={"fine": 1})
    costs = {"start": (0.1, 0.6, 0.3), "measure": "spending,net_welfare,resilience"}
    return {
        "scan": jaxpgg.scan(scheme="punishment,reward", delta="0.25,0.7", compulsory="false,true"),
        "scan-list": jaxpgg.scan(points={"delta": [0.3, 0.1, 0.3], "n": [5, 3, 4]}),
        "scan-noise": jaxpgg.scan(delta="0.1,0.3", population=20, beta=1, distance=0.1),
        "scan-own-rule": jaxpgg.scan(delta="0.15,0.4", **own),
        "search": jaxpgg.search(share=0.9, sigma="0.5,2.5"),
        "search-free": jaxpgg.search(stable=True, free={"n": (3, 5)}, worst_case={"r": (2, 4)}),
        "orbit": jaxpgg.orbit(game, (0.2, 0.3, 0.5), 5, samples=4),
        "basins": jaxpgg.basins(game, 4),
        "boundary": jaxpgg.boundary(game).isel(point=slice(None, None, 100)),
        "entry": jaxpgg.entry(game, 0.01),
        "noise": jaxpgg.noise(game, 1e4, runs=2, samples=3),
        "finite": jaxpgg.finite(game, 8, 1, 0.01),
        "scan-costs": jaxpgg.scan(delta="0.1,0.7", **costs),
        "scan-own-strategies": jaxpgg.scan(peers, r="2,3", starts=256),
        "scan-matrix": jaxpgg.scan(hunt),
        "scan-logit": jaxpgg.scan(delta="0.25,0.55", dynamics="logit", beta=10, starts=256),
        "scan-moran": jaxpgg.scan(peers, population=20, beta="0.1,0.2", process="moran"),
        "orbit-own-strategies": jaxpgg.orbit(peers, (0.1, 0.2, 0.3, 0.4), 5, samples=4),
        "basins-matrix": jaxpgg.basins(hunt, 4),
        "finite-own-strategies": jaxpgg.finite(peers, 8, 1, 0.01),
        "schedule": jaxpgg.schedule(game, (0.1, 0.6, 0.3)),
    }


def printed(words):
    """What the installed command prints."""
    (entry,) = entry_points(group="console_scripts", name="jaxpgg")
    with (
        mock.patch("sys.argv", ["jaxpgg", *shlex.split(words)]),
        contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as out,
        contextlib.suppress(SystemExit),
    ):
        entry.load()()
    out.seek(0)
    return out.read()


def parameters_of(function):
    """The name, kind and default of each."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def flags_of(help_text):
    rows = (row.split("  ")[1] for row in help_text.splitlines() if row.startswith("  -"))
    return sorted(word for row in rows for word in row.split() if word.startswith("--"))


def surface():
    names = {name: getattr(jaxpgg, name) for name in jaxpgg.__all__}
    names |= {f"plot.{name}": getattr(jaxpgg.plot, name) for name in jaxpgg.plot.__all__}
    listed = printed("--help").partition("Commands:\n")[2].splitlines()
    analysis = jaxpgg.analyze(jaxpgg.Game(delta=0.55))
    return {
        "names": sorted(names),
        "signatures": {
            name: parameters_of(value)
            for name, value in names.items()
            if inspect.isfunction(value) or dataclasses.is_dataclass(value)
        },
        "flags": {row.split()[0]: flags_of(printed(f"{row.split()[0]} --help")) for row in listed},
        "analysis": [field.name for field in dataclasses.fields(analysis)],
        "estimate": list(jaxpgg.estimate(delta=0.3)._fields),
    }


def write_files(folder):
    for name, result in results().items():
        has_csv = result.attrs["kind"] not in ("entry", "noise", "finite", "schedule")
        for suffix in (".nc", ".zarr", ".csv")[: 2 + has_csv]:
            jaxpgg.save(result, folder / f"{name}{suffix}")
    for name, words in STORES.items():
        printed(f"{words} --block-size 1 --out whole-{name}.zarr")
        jaxpgg.save(jaxpgg.load(f"whole-{name}.zarr"), folder / f"whole-{name}.nc")
        # A full disk, after the second block.
        with two_blocks_only():
            printed(f"{words} --block-size 1 --out {folder / f'half-{name}.zarr'}")


@contextlib.contextmanager
def two_blocks_only():
    write = zarr.Array.__setitem__

    def until_full(array, region, values):
        first = region[0] if isinstance(region, tuple) and region else None
        if isinstance(first, slice) and (first.start or 0) >= 2:
            raise OSError("No space left on device")
        write(array, region, values)

    with mock.patch.object(zarr.Array, "__setitem__", until_full):
        yield


def main(target):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        copy_inputs()
        answers = {words: json.loads(printed(f"{words} --json")) for words in COMMANDS}
        record = surface() | {"answers": answers, "stores": STORES}
        (target / "interface.json").write_text(json.dumps(record, indent=1) + "\n")
        Path("files").mkdir()
        write_files(Path("files"))
        for lock in Path("files").glob(".*.lock"):
            lock.unlink()
        shutil.make_archive(str(target / "files"), "xztar", "files")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
