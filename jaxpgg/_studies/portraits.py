"""Which portrait a game gets.

There is one `Portrait`, in `portrait.py`. Its subclasses say only how their picture lies in the
state space: `faces.py` has those for three strategies among more, and `product_portrait.py` those
for several populations. `overview.py` adds example orbits where no one picture is enough.
"""

from jaxpgg._model.game import Game, batch_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.curves import flow_in_chart
from jaxpgg._studies.portrait import FOR_PRINT, Detail, Portrait
from jaxpgg._studies.product_portrait import ProductPortrait


def whole_portrait(game: Game, detail: Detail = FOR_PRINT) -> Portrait:
    """The portrait with all the strategies. With more than three, it is shown by its faces."""
    games = batch_of(game)
    structure = solver_of(games).structure(games) if games.space.dimension > 2 else None
    everyone = list(range(games.space.size))
    kind = Portrait if games.strategies.is_one_simplex else ProductPortrait
    return kind(game, games, flow_in_chart(games), everyone, detail, structure)
