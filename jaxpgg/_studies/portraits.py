"""Which portrait a game gets."""

import itertools

from jaxpgg._model.game import Game, batch_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.curves import flow_in_chart
from jaxpgg._studies.faces import on_face
from jaxpgg._studies.portrait import FOR_PRINT, Detail, Portrait
from jaxpgg._studies.product_portrait import ProductPortrait


def whole_portrait(game: Game, detail: Detail = FOR_PRINT) -> Portrait:
    """With all the strategies. If they are more than three, it is shown by its faces."""
    games = batch_of(game)
    structure = solver_of(games).structure(games) if games.space.dimension > 2 else None
    everyone = list(range(games.space.size))
    kind = Portrait if games.strategies.is_one_simplex else ProductPortrait
    return kind(game, games, flow_in_chart(games), everyone, detail, structure)


def portraits_of(game: Game, detail: Detail = FOR_PRINT) -> list[Portrait]:
    """One portrait, or one for each triangle of a game with more than three strategies."""
    whole = whole_portrait(game, detail)
    if len(whole.face) <= 3 or isinstance(whole, ProductPortrait):
        return [whole]
    return [on_face(whole, list(face)) for face in itertools.combinations(whole.face, 3)]
