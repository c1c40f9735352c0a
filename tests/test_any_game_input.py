"""What users type and save for any game: matrices, names, refusals, files and tables."""

import csv
import io
from pathlib import Path

import example_games
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxpgg
from jaxpgg import Game, InputError

PEERS = f"--scheme {example_games.__file__}:peers --set fine=1"
NAMES = ("=1+1", "<b>$x$</b>", "50% & _co_;|")
pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")


@jaxpgg.strategies(*NAMES, cooperative=NAMES[:1])
def awkward(counts, game):
    return example_games.coordination(counts, game)


def matrix_of(game):
    """What a rare mutant earns is its row."""
    from jaxpgg._model.game import batch_of
    from jaxpgg._model.payoff_table import payoff_tables

    return payoff_tables(batch_of(game), np.eye(len(game.strategies), dtype=int))[0]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (b"-1,2.5\n0,1\n", "AB"),
        (b"-1 2.5\n0   1", "AB"),
        (b"H,D\r\n-1,5/2\r\n0,1\r\n", "HD"),
        (b"H,-1,2.5\nD,0,1\n", "HD"),
        (b"\xef\xbb\xbf,H,D,,\nH,-1,2.5,,\nD,0,1,,\n,,,,\n", "HD"),
        (b"payoff;H;D\nH;-1;2,5\nD;0;1\n", "HD"),
        (b"sep=;\n-1,0;2,5\n0,0;1,0\n", "AB"),
        (b'"","H","D"\n"H","-1","2.5"\n"D","0","1"\n', "HD"),
        (b'"","V1","V2"\n"1",-1,2.5\n"2",0,1\n', ("V1", "V2")),  # R's write.csv
        (b'"H" "D"\n"H" -1 2.5\n"D" 0 1\n', "HD"),  # R's write.table
        (b"0,1\n-1,2.5\n0,1\n", "01"),  # pandas' to_csv(index=False)
        (b",d,h,\nH,2.5,-1,\nD,1,0,\n", "HD"),
        (b",a,A\nA,2.5,-1\na,1,0\n", "Aa"),
        (b"-1\t2,5\n0\t1\n", "AB"),
        ("Größe;Mut\n-1;2,5\n0;1\n".encode("cp1252"), ("Größe", "Mut")),
        (b"Hawks and doves,,\n,H,D\nH,-1,2.5\nD,0,1\n", "HD"),
        (b",1,2\n1,-1,2.5\n2,0,1\n", "12"),
        (b",H,D\n0,-1,2.5\n1,0,1\n", "HD"),
        (b",,\n,-1,2.5\n,0,1\n", "AB"),
        ("\tÄ\tD\nÄ\t\N{MINUS SIGN}1\t2.5\nD\t0\t1\n".encode("utf-16"), "ÄD"),
    ],
)
def test_a_matrix_as_spreadsheets_save_it(tmp_path, content, names):
    (file := tmp_path / "pairs.csv").write_bytes(content)
    game = Game(matrix=file)
    assert game.strategies == tuple(names)
    np.testing.assert_array_equal(matrix_of(game), [[-1, 2.5], [0, 1]])


def test_a_matrix_from_python():
    frame = pd.DataFrame([[-1, 2.5], [0, 1]], list("HD"), list("HD"))
    assert Game(matrix=frame).strategies == ("H", "D")
    np.testing.assert_array_equal(matrix_of(Game(matrix=frame[::-1])), [[1, 0], [2.5, -1]])
    with pytest.raises(InputError, match="same names"):
        Game(matrix=frame.rename(index={"D": "dove"}))


def test_columns_are_matched_to_rows_by_name(tmp_path):
    rows = [",HARE,Home,stag,", "stag,1,2,3,", "hare,4,5,6,", "home,7,8,9,"]
    (file := tmp_path / "pairs.csv").write_text("\n".join(rows))
    game = Game(matrix=file)
    assert game.strategies == ("stag", "hare", "home")
    np.testing.assert_array_equal(matrix_of(game), [[3, 1, 2], [6, 4, 5], [9, 7, 8]])


def test_analyze_prints_the_matrix_as_it_was_read(cli):
    Path("pairs.csv").write_text(",HARE,stag,\nstag,0,4.000000001,\nhare,2,3,\n")
    words = "analyze --matrix pairs.csv --method none"
    assert [line.split() for line in cli(words).out.splitlines()[:3]] == [
        ["payoff", "to", "against", "stag", "against", "hare"],
        ["stag", "4.000000001", "0"],
        ["hare", "3", "2"],
    ]
    assert cli(f"{words} --json").json["matrix"] == [[4.000000001, 0], [3, 2]]


def test_a_matrix_in_a_workbook(tmp_path):
    frame = pd.DataFrame([[-1, 2.125], [0, 1 / 3]], ["NA", "None"], ["NA", "None"])
    with pd.ExcelWriter(file := tmp_path / "pairs.xlsx") as workbook:
        frame.to_excel(workbook, sheet_name="Game", startrow=2, startcol=1)
        (2 * frame).to_excel(workbook, sheet_name="Draft")
    with pytest.warns(jaxpgg.ResultWarning, match="only the first, 'Game', was read"):
        game = Game(matrix=file)
    assert game.strategies == ("NA", "None")
    np.testing.assert_allclose(matrix_of(game), frame, rtol=1e-15)
    pd.DataFrame([["4,4", "0,3"], ["3,0", "3,3"]]).to_excel(file)
    with pytest.raises(InputError, match="line 2: '4,4' is ambiguous"):
        Game(matrix=file)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,2,3\n4,5,6\n", "line 1: the matrix must be square"),
        ("1,2\n3\n", "line 2: the matrix must be square"),
        ("A,B,C\n1,2\n3,4\n", "line 1: the matrix must be square"),
        ("A,A\n1,2\n3,4\n", "line 1: the name 'A' is repeated"),
        (",A,B\nB,1,2\nC,3,4\n", "got B, C for the rows, and A, B for the columns"),
        (",5,7\n1,3,4\n2,6,8\n", "must have the same names"),
        (',stag,hare\nstag,"4,4","0,3"\nhare,"3,0","3,3"\n', "line 2: '4,4' is ambiguous"),
        ('-1,"2,5"\n0,1\n', "may be a pair of payoffs"),
        ("4,4;0,3\n3,0;3,3\n", "may be a pair of payoffs"),
        ("3,2\t0,0\n0,0\t2,3\n", "may be a pair of payoffs"),
        ("1,2\n3,#N/A\n", "line 2: a payoff must be a number"),
        ("1,,3\n4,5,6\n7,8,9\n", "line 1: a payoff is missing"),
        ("1,2\ninf,4\n", "row 2, column 1 must be a finite number"),
        (("1," * 10 + "1\n") * 11, "2 to 10 strategies; got 11"),
        ("", "no numbers"),
    ],
)
def test_a_bad_matrix_is_refused(cli, content, words):
    Path("pairs.csv").write_text(content)
    outcome = cli("analyze --matrix pairs.csv")
    assert outcome.status == 2 and words in outcome.err


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("@jaxpgg.strategies(*'ABCDEFGHIJK')\ndef rule(counts, game): ...", "from 2 to 10; got 11"),
        (
            "@jaxpgg.strategies('A', 'A')\ndef rule(counts, game): ...",
            "line 2). The strategies must have different",
        ),
        ("@jaxpgg.strategies('A', 'B', 'A+B')\ndef rule(counts, game): ...", "two mixes"),
        (
            "@jaxpgg.strategies('A', 'B', cooperative=['C'])\ndef rule(counts, game): ...",
            "'C' cannot",
        ),
        (
            "@jaxpgg.strategies(*'ABC')\ndef rule(counts, game): return 1, 2",
            "line 2) must return 3 payoffs",
        ),
        (
            "@jaxpgg.strategies(*'AB')\ndef rule(counts, game): return game.delta, 2",
            "--delta is required",
        ),
        (
            "@jaxpgg.strategies(*'AB')\ndef rule(counts, game): return 1 / counts[1], 2",
            "A inf when the counts are A=5, B=0",
        ),
        (
            "@jaxpgg.strategies(*'AB')\ndef rule(counts, game):\n if counts[0]: ...",
            "line 4) failed",
        ),
        ("def rule(counts, game): ...", "needs @jaxpgg.strategies"),
    ],
)
def test_a_bad_rule_is_refused(cli, rule, words):
    Path("own.py").write_text(f"import jaxpgg\n{rule}\n")
    outcome = cli("analyze --scheme own.py:rule")
    assert outcome.status == 2 and words in outcome.err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"analyze {PEERS} --n 101", "--n must be at most 100 with 4 strategies"),
        (f"scan {PEERS} --n 5,101 --out a.nc", "180,000 compositions"),
        (f"analyze {PEERS} --compulsory", "leave a strategy out"),
        (f"orbit {PEERS} --start 0.5,0.2,0.3 --time 1", "4 numbers, for C, D, L, P"),
        (f"finite {PEERS} --population 101 --beta 1 --mutation 0.01", "at most 100"),
        (f"finite {PEERS} --population 100 --beta 0.5 --process moran", "must be positive"),
        (
            f"scan {PEERS} --population 100 --beta 0.1,0.5 --process moran --out a.zarr",
            "below 0.38",
        ),
        (f"search {PEERS} --share 0.5", "never reads delta"),
        (f"scan {PEERS} --measure spending --out a.nc", "needs an institution"),
        (f"scan {PEERS} --distance 0.1 --out a.nc", "needs a built-in scheme"),
        (f"basins {PEERS}", "two or three strategies"),
        (f"scan --scheme reward,{PEERS[9:]} --delta 0.3 --out a.nc", "the same strategies"),
        ("analyze --delta 0.3 --dynamics logit", "--beta is required"),
        ("analyze --delta 0.3 --beta 2", "--beta applies only"),
        ("analyze --delta 0.3 --dynamics logti --beta 2", "Did you mean 'logit'"),
        ("search --stable --mutation-rate 0.01", "vertex at rest"),
        ("scan --delta 0.3 --mutation-rate 0.01 --population 9 --beta 1 --out a.nc", "infinite"),
        ("scan --delta 0.3 --process moran --out a.nc", "only with --population"),
    ],
)
def test_what_cannot_be_done_is_refused_and_leaves_nothing(cli, command, words):
    outcome = cli(command)
    assert outcome.status == 2 and words in outcome.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["dynamics", "process", "matrix", "mutation_rate"])
def test_a_users_parameter_cannot_be_named_like_an_option(name):
    def rule(cooperators, defectors, game):
        return getattr(game, name), game.delta

    for make in (Game, jaxpgg.scan):
        with pytest.raises(InputError, match=f"cannot use the name '{name}'"):
            make(scheme=rule, delta=0, set={name: 1})


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".csv"])
def test_names_stay_text_in_every_file(tmp_path, suffix):
    game, file = Game(awkward, n=2, set={"a": 1}), tmp_path / f"a{suffix}"
    scanned = jaxpgg.scan(game, set={"a": [-1, 1]}, population=9, beta=1)
    for result in (scanned, jaxpgg.orbit(game, (0.5, 0.2, 0.3), 1), jaxpgg.basins(game, 3)):
        jaxpgg.save(result, file, overwrite=True)
        xr.testing.assert_equal(jaxpgg.load(file).load().astype(float), result.astype(float))
        if suffix == ".csv":
            cells = [cell for row in csv.reader(io.StringIO(file.read_text())) for cell in row]
            assert not [cell for cell in cells if cell.startswith("=")]
    jaxpgg.save(scanned, file, overwrite=True)
    assert jaxpgg.regime_code(jaxpgg.load(file).regime[1]) == " or ".join(NAMES)


def test_a_store_resumes_only_under_its_own_dynamics_and_matrix(cli):
    Path("pairs.csv").write_text("1,0\n0,2\n")
    words = "scan --matrix pairs.csv --population 9 --beta 0.1,0.2 --out a.zarr"
    assert cli(words).status == cli(f"{words} --resume").status == 0
    assert "strategies and dynamics" in cli(f"{words} --resume --process moran").err
    Path("pairs.csv").write_text("1,0\n0,3\n")
    assert "has changed" in cli(f"{words} --resume").err


def test_tables_in_words(cli):
    assert cli("analyze --delta 0.55 --table points.csv").status == 0
    points = pd.read_csv("points.csv", index_col="rest point")
    assert (points.f["Q"], points.type["Q"]) == (pytest.approx(0.5), "saddle")  # (c + sigma)/rc
    assert cli("bifurcations --compulsory --delta 0:1.2 --table events.tex").status == 0
    assert r"$0.2$ & " in (text := Path("events.tex").read_text()) and text.count(r"\\") == 3
    cli("scan --scheme punishment,reward --delta 0.1,1.1,1.2,1.3 --out a.nc")
    rows = cli("table a.nc --json").json["regimes"]
    assert [(row["scheme"], row["regime"], row["part"]) for row in rows[1:3]] == [
        ("punishment", "P1+", 0.25),
        ("reward", "R7+", 0.75),
    ]
    assert "everyone ends up cooperating" in cli("table a.nc").out


@pytest.mark.slow
def test_names_stay_text_in_tables_and_notebooks(tmp_path):
    found = jaxpgg.analyze(Game(awkward, n=2, set={"a": 1}))
    jaxpgg.table(found, tmp_path / "a.tex"), jaxpgg.table(found, tmp_path / "a.csv")
    latex = (tmp_path / "a.tex").read_text()
    assert r"50\% \& \_co\_;" in latex and r"\textless{}b\textgreater{}\$x\$" in latex
    assert "\n'=1+1," in (tmp_path / "a.csv").read_text()
    assert "<b>" not in found._repr_html_() and "$x$" not in found._repr_html_()
