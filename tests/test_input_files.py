"""Lists of games and studies, as people and spreadsheets save them."""

import warnings

import pandas as pd
import pytest

import jaxpgg
from jaxpgg import InputError


def scan_points(folder, content):
    (path := folder / "games.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return jaxpgg.scan(points=path, method="none")


@pytest.mark.parametrize(
    "content",
    [
        "delta,sigma,n\n0.25,1.5,4\n0.7,0.5,5\n",
        "delta;sigma;n\n0,25;1,5;4\n0,7;0,5;5\n",
        "\ufeffDelta,SIGMA,n\r\n0.25,1.5,4\r\n0.7,0.5,5",
        "δ\tσ\tn\n0.25\t1.5\t4.0\n0.7\t0.5\t5.0\n".encode("utf-16"),
        "Games for the paper;;\n;;\n δ ; sigma ; n\n0,25;1,5;4\n;;\n0,7;0,5;5\n\n\n",
        'sep=,\n"delta","sigma","n",,\n"0,25","1,5",4,,\n"0,7","0,5",5,,\n',
        ",delta,sigma,n\n0,0.25,1.5,4\n1,7E-01,.5,5\n",
        "Größen\rdelta,sigma,n\r0.25,1.5,4\r0.7,0.5,5\r".encode("cp1252"),
    ],
)
def test_spreadsheet_habits_change_nothing(tmp_path, content):
    found = scan_points(tmp_path, content)
    assert [found[name].values.tolist() for name in ("delta", "sigma", "n")] == [
        [0.25, 0.7],
        [1.5, 0.5],
        [4, 5],
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("delta,sigma\n0,25,1,5\n", "line 2: .*With decimal commas"),
        ("delta;n\n0,5;1.000\n", "ambiguous"),
        ("delta,sigam\n0.1,0.2\n", "Did you mean 'sigma'"),
        ("delta,incentive\n0.1,Reward\n", "'incentive' is not an option"),
        ("delta,sigma\n0.1,\n", "line 2: sigma is missing"),
        ("delta,δ\n0.1,0.2\n", "two columns for delta"),
        ("delta,n\n0.1,5\n0.2,2.5\n", "line 3: n must be a whole number"),
        ("delta\n#N/A\n0.3\n", "line 2: delta must be"),
        ("delta\n", "no games"),
        ("0.1,0.2\n", "no header row"),
        ('delta,note\n0.1,"best so far\n0.2,b\n0.3,c\n', "line 2: a quotation mark"),
        ('note;delta\n"a;0,1\nb;0,2\nc";0,3\n', "line 2: a quotation mark"),
        ("delta,Z\n0.3,50\n", "beta"),
        (b"PK\x03\x04", "no workbook that can be read"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("delta;compulsory\n0,5;WAHR\n", "line 2: compulsory must be true or false, or 1 or 0"),
    ],
)
def test_a_doubtful_list_is_refused_with_the_reason(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        scan_points(tmp_path, content)


def test_one_column_with_decimal_commas(tmp_path):
    assert scan_points(tmp_path, "delta\n0,25\n0,7\n").delta.values.tolist() == [0.25, 0.7]


def test_a_letter_late_in_a_long_file_decides_its_encoding(tmp_path):
    content = "delta,note\n" + f"0.25,{'a' * 100}\n" * 3000 + "0.7,Größe\n"
    with pytest.warns(jaxpgg.ResultWarning, match="'note'"):
        assert scan_points(tmp_path, content.encode("cp1252")).delta[-1] == 0.7


def test_a_list_in_a_workbook(tmp_path):
    games = {"delta": [1.125, 0.7], "n": [4, 5], "compulsory": [True, False]}
    pd.DataFrame(games).to_excel(path := tmp_path / "games.xlsx")
    found = jaxpgg.scan(points=path, method="none")
    assert {name: found[name].values.tolist() for name in games} == games


def test_a_column_of_remarks_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(jaxpgg.ResultWarning, match="'Notes' .* left out"):
        found = scan_points(tmp_path, "delta,Notes,n\n0.25,as in Fig. 2,4\n0.7,,5\n")
    assert found.n.values.tolist() == [4, 5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "note,delta\n# 1,0.1\n# 2,0.2\n# a comment, and no game\nthird,0.3\n",
        "delta,note\n0.1,a; b\n0.2,c; d\n0.3,e; f\n",
        "# delta\n0.1\n0.2\n0.3\n",
        "# made for delta, 2024\ndelta\n0.1\n# the rest\n0.2\n0.3\n",
        'delta,note\n0.1,"two\nlines"\n0.2,5" disk\n0.3,"last\n',
    ],
)
def test_every_row_is_used(tmp_path, content):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The column 'note'")
        assert scan_points(tmp_path, content).delta.values.tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("delta,seed\n0.1,4\n", "'seed' .* one setting for all the games"),
        ("delta,Starts\n0.1,4\n", "give it as `starts=`"),
        ("delta,method\n0.1,orbits\n", "give it as `method=`"),
        ("delta,z,value\n0.1,4,5\n", "left out: z, value"),
        (",delta\n7.5,0.1\n", "has no name"),
        ("delta,n\n# 0.3,4\n0.1,5\n", "Line 2 .* starts with #"),
        ("reward,0.3\nscheme,delta\nreward,0.1\n", "Line 1 .* before the header"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, content, words):
    with pytest.warns(jaxpgg.ResultWarning, match=words):
        assert scan_points(tmp_path, content).delta.values.tolist() == [0.1]


def test_the_case_of_a_name_counts(tmp_path):
    def bonus(cooperators, defectors, game):
        return game.R, 0

    (path := tmp_path / "games.csv").write_text("delta,r,Z\n0.3,2,50\n0.3,4,100\n")
    found = jaxpgg.scan(scheme=bonus, set={"R": 0.1}, points=path, beta=1, method="none")
    assert [found[name].values.tolist() for name in ("r", "R", "population")] == [
        [2, 4],
        0.1,
        [50, 100],
    ]
    path.write_text("delta,R,r\n0.3,2,4\n")
    found = jaxpgg.scan(scheme=bonus, set={"R": 0.1}, points=path, method="none")
    assert (found.R.item(), found.r.item()) == (2, 4)


def test_our_own_csv_is_a_list_of_games(tmp_path):
    first = jaxpgg.scan(scheme="punishment,reward", delta="0.1,0.3", out=tmp_path / "first.csv")
    with pytest.warns(jaxpgg.ResultWarning, match="named like results"):
        again = jaxpgg.scan(points=tmp_path / "first.csv")
    assert (
        again.cooperative_share.values.tolist() == first.cooperative_share.values.ravel().tolist()
    )


def test_a_study_has_the_same_options_and_paths_beside_it(tmp_path):
    lines = ['scheme = ["reward"]', '"δ" = "0:1:3"', "n = [3, 4]", 'out = "a.nc"']
    study = "\ufeff" + "\r\n".join(lines)
    (tmp_path / "study.toml").write_bytes(study.encode())
    jaxpgg.scan(tmp_path / "study.toml", n=6)
    found = jaxpgg.load(tmp_path / "a.nc")
    assert (found.delta.values.tolist(), found.n, found.scheme.values.tolist()) == (
        [0, 0.5, 1],
        6,
        ["reward"],
    )


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ("delta = 0.3\nsigam = 1", "'sigam' is not an option. Did you mean 'sigma'"),
        ("delta = 0:1:5", "An axis needs quotes"),
        ("delta = []", "empty axis"),
        ("delta = 0.3\nformat_version = 2", "format_version must be 1"),
        ('delta = 0.3\nscheduler = "tcp://127.0.0.1:1"', "only if you name it with `scheduler=`"),
    ],
)
def test_a_bad_study(tmp_path, study, words):
    (tmp_path / "study.toml").write_text(study)
    with pytest.raises(InputError, match=words):
        jaxpgg.scan(tmp_path / "study.toml")
