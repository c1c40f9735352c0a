"""A built-in rule with a new number, as test_extending.py adds it to a copy of the package."""

from jaxpgg._model.declaration import Domain, Parameter, Scheme

CAP = Parameter(
    "cap",
    "The most that one defector is fined.",
    default=1.5,
    domain=Domain(high=100),
    meaning="largest fine",
    symbol=r"\kappa",
    letter="κ",
    dial=(0, 3),
)


def capped_fine(cooperators, defectors, game):
    import jax.numpy as jnp

    playing = cooperators + defectors
    gift = game.r * game.c / (playing - 1)
    fine = jnp.minimum(playing * game.delta / defectors, game.cap)
    return gift * (cooperators - 1) - game.c - game.sigma, gift * cooperators - game.sigma - fine


SCHEMES = (Scheme("capped", capped_fine, numbers=(CAP,)),)
