"""An institution with a budget of δ for each participant, for rewards, fines or both."""

from jaxpgg._model.declaration import Budget, Choice, Domain, Parameter, Scheme

BENEFIT = Choice(
    "benefit", "Whether a contributor shares in its own gift.", ("others-only", "self-returning")
)
REWARD_WEIGHT = Parameter(
    "reward_weight",
    "The part of a hybrid budget that rewards.",
    default=0.5,
    domain=Domain(high=1),
    meaning="part of the budget for rewards",
    symbol="w",
    letter="w",
    dial=(0, 1),
)
SWITCH = Parameter(
    "switch",
    "The f at which adaptive turns to fines.",
    default=0.5,
    domain=Domain(1e-6, 1 - 1e-6),
    meaning="switch from reward to fine",
    symbol=r"\hat f",
    dial=(0.02, 0.98),
)
REWARD_LEVERAGE, FINE_LEVERAGE = LEVERAGES = tuple(
    Parameter(
        f"{incentive}_leverage",
        f"A {incentive}'s worth over its cost.",
        default=1.0,
        domain=Domain(1e-3, 1e3),
        meaning=f"leverage of a {incentive}",
        symbol=letter,
        letter=letter,
        dial=(0.2, 3),
    )
    for incentive, letter in (("reward", "a"), ("fine", "b"))
)
BUDGET_NUMBERS = (REWARD_WEIGHT, SWITCH, *LEVERAGES)
_OPTIONS: tuple[Parameter | Choice, ...] = (BENEFIT, *LEVERAGES)

PUNISHMENT = Scheme("punishment", Budget(0), options=_OPTIONS, idle=(REWARD_LEVERAGE,))
REWARD = Scheme("reward", Budget(1), options=_OPTIONS, idle=(FINE_LEVERAGE,))
PAPER_SCHEMES = (PUNISHMENT.name, REWARD.name)
SCHEMES = (
    PUNISHMENT,
    REWARD,
    Scheme("hybrid", Budget(None), (REWARD_WEIGHT,), _OPTIONS),
    Scheme("adaptive", Budget(None, switches=True), (SWITCH,), _OPTIONS),
)
