"""Limit cycles in portraits, and the portraits of four strategies and more."""

from urllib.parse import parse_qsl

import example_games
import independent_games
import numpy as np
import pytest
from matplotlib.figure import Figure
from test_figures import assert_fit_for_print

import jaxpgg
from jaxpgg import Game, InputError, plot
from jaxpgg._explorer import address
from jaxpgg._explorer.game_layers import game_layers
from jaxpgg._explorer.live import LiveSource, own_rules
from jaxpgg._studies.faces import on_face
from jaxpgg._studies.portrait import FOR_SCREEN
from jaxpgg._studies.portraits import whole_portrait
from jaxpgg.plot._sketch import unfolded

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
WORTH = np.array([1, 2, 3, 4, 2.5])
FOUR, FIVE = Game(matrix=np.diag(WORTH[:4])), Game(matrix=np.diag(WORTH))


def winners_in(face):
    """The codes in its mesh, and those that the largest a_i x_i gives at the cells' centres."""
    corners, codes = face.basin_mesh
    centres = (corners[1:, 1:] + corners[:-1, :-1] + corners[1:, :-1] + corners[:-1, 1:]) / 4
    return codes, 1 << (centres * WORTH[: centres.shape[-1]]).argmax(axis=-1)


@pytest.mark.slow
def test_a_portrait_draws_the_limit_cycle_that_a_whole_orbit_reaches():
    matrix = [[0, -2, 1], [1, 0, -2], [-2, 1, 0]]
    drawing = plot.portrait(Game(matrix=matrix, mutation_rate=0.02))
    rates = independent_games.field(independent_games.of_matrix(matrix), 2, 3, mutation_rate=0.02)
    states = independent_games.follow(
        rates, [0.5, 0.3, 0.2], 300, t_eval=np.linspace(280, 300, 9999)
    )
    expected = states @ [[1, 0], [0, 0], [0.5, np.sqrt(3) / 2]]
    (cycle,) = drawing.artists["cycle"]
    apart = np.linalg.norm(cycle.get_xydata()[:, None] - expected, axis=2)
    assert apart.min(axis=1).max() < 1e-3 and apart.min(axis=0).max() < 1e-2


@pytest.mark.slow
def test_a_point_has_its_own_type_on_a_face_and_in_the_tetrahedron():
    """Under diag(a), the point inside a face repels within it, and resists every other strategy."""
    solid, faces = (plot.portrait(FOUR, view=view) for view in ("tetrahedron", "faces"))
    types = {point.get_gid(): point.get_label() for point in solid.artists["points"]}
    assert len(types) == 15
    assert (types["A"], types["A+B+C"], types["A+B+C+D"]) == ("sink", "saddle", "source")
    types = {point.get_gid(): point.get_label() for point in faces.artists["points"]}
    assert (types["A"], types["A+B"], types["A+B+C"]) == ("sink", "saddle", "source")
    assert "within each face" in faces.axes[0].get_title()
    assert len(faces.artists["stable"]) == 12 and "invaded" not in faces.artists


@pytest.mark.slow
def test_faces_and_sections_have_the_basins_of_the_closed_form():
    whole = whole_portrait(FIVE, FOR_SCREEN)
    for face in (on_face(whole, [3, 0, 2]), on_face(whole, [0, 1, 2], others=0.3)):
        codes, expected = winners_in(face)
        assert (codes == expected).mean() > 0.998 and len(np.unique(codes)) >= 3


@pytest.mark.slow
def test_the_faces_of_a_hypercycle_end_at_the_last_link_of_their_chain():
    whole = whole_portrait(Game(matrix=np.roll(np.eye(4), 1, axis=0)), FOR_SCREEN)
    for first in range(4):
        chain = [(first + link) % 4 for link in range(3)]
        face = on_face(whole, chain)
        assert set(face.basin_mesh[1].ravel()) == {1 << chain[-1]}
        assert [state.argmax() for state in face.invaded] == [chain[-1]]


@pytest.mark.slow
def test_the_unfolded_faces_meet_at_the_same_strategies():
    sketch = unfolded(whole_portrait(FOUR, FOR_SCREEN), 0.2, [])
    vertices = [marker for marker in sketch.markers if len(marker.name) == 1]
    assert len(vertices) == 12
    for name, _, point, _ in vertices:
        nearest = min(sketch.corners, key=lambda corner: np.linalg.norm(corner.point - point))
        assert "ABCD"[nearest.strategy] == name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "options", "panels"),
    [
        (Game(matrix=np.diag(WORTH[:4]), mutation_rate=0.03), {}, 6),
        (FOUR, {"size": "one-column", "orbits": [(0.1, 0.2, 0.3, 0.4)]}, 3),
        (FOUR, {"view": "triangle"}, 4),
        (FIVE, {"face": "A,B,C", "others": 0.3}, 5),
        (FIVE, {"view": "series"}, 4),
    ],
)
def test_overviews_are_fit_for_print(game, options, panels):
    drawing = plot.portrait(game, **options)
    assert len(drawing.axes) == panels
    assert_fit_for_print(drawing)


@pytest.mark.slow
def test_a_time_series_is_the_orbit_from_its_start():
    start = np.array([0.4, 0.3, 0.1, 0.2])
    drawing = plot.portrait(FOUR, view="series", orbits=[start])
    times = drawing.artists["curves"][0].get_xdata()
    rates = independent_games.field(independent_games.of_matrix(np.diag(WORTH[:4])), 2, 4)
    drawn = np.transpose([line.get_ydata() for line in drawing.artists["curves"]])
    expected = independent_games.follow(rates, start, times[-1], t_eval=times)
    np.testing.assert_allclose(drawn, expected, atol=1e-6)


@pytest.mark.slow
def test_the_users_axes_take_the_tetrahedron_or_one_face_each():
    assert len(plot.portrait(FOUR, ax=Figure().subplots()).artists["points"]) == 15
    assert len(plot.portrait(FOUR, ax=Figure().subplots(2, 2)).artists["points"]) == 4 * 7


@pytest.mark.parametrize(
    ("game", "options", "words"),
    [
        (FIVE, {"view": "tetrahedron"}, "only with four strategies"),
        (FIVE, {"face": "A,B,B"}, "three of A, B, C, D, E"),
        (FIVE, {"others": 1}, "others"),
        (FOUR, {"view": "faces", "face": "A,B,C"}, "use triangle"),
        (Game(delta=0.5), {"face": "C,D,N"}, "four strategies or more"),
    ],
)
def test_a_view_that_does_not_suit_the_game_is_refused(game, options, words):
    with pytest.raises(InputError, match=words):
        plot.portrait(game, **options)


@pytest.mark.slow
def test_the_explorer_shows_four_strategies_and_launches_an_orbit_from_a_face():
    source = LiveSource(own_rules([example_games.peers]), {"fine": (0.5, 1.5)})
    view, problems = address.view_of(source, dict(parse_qsl("sigma=1&orbit.start=.1,.2,.3,.4")))
    layers = game_layers(source, view)
    assert not problems and [name for name, _ in layers.curves] == ["C", "D", "L", "P"]
    assert layers.shapes["orbit"]["x4"][0] == pytest.approx(0.4)
    assert "the fate is line(C+P)" in layers.fate and "within the face" in layers.key
    # The middle of the unfolded faces is that of C, D and L. The tetrahedron takes no click.
    start = layers.start_at(1.22 + 0.5, np.sqrt(3) / 6)
    assert start == pytest.approx((0.98 / 3, 0.98 / 3, 0.98 / 3, 0.02), abs=2e-4)
    assert layers.start_at(0.5, 0.4) is None
    assert jaxpgg.orbit(source.game(view), start, 1).sizes["strategy"] == 4
