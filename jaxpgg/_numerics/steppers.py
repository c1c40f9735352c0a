"""Two fifth-order methods, as diffrax solvers for a state that is a short tuple of arrays.

- `FlatTsit5` is the explicit Runge-Kutta pair of Tsitouras (2011).
- `Rodas5` is Steinebach's Rosenbrock method Rodas5P (2023), for stiff flows. Each of its stages k
  solves one linear system with the Jacobian J, and needs no iteration:

      (I / (γ h) - J) k_i = F(y + Σ_j a_ij k_j) + Σ_j c_ij k_j / h.

Their stages are written out, so that under `vmap` a step is a few fused loops over the batch.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.linear import least_squares
from jaxpgg._numerics.rows import added

State = tuple[Array, ...]
Map = Callable[[State], State]
# From the coordinates to the rates of all the unknowns.
Field = Callable[..., State]


def _combine(weights: Any, vectors: Sequence[State]) -> State:
    """Σ weight × vector. A weight that is known to be 0 adds no work."""
    weights = [w if isinstance(w, Array) else float(w) for w in weights]
    pairs = [
        (w, v) for w, v in zip(weights, vectors, strict=True) if isinstance(w, Array) or w != 0
    ]
    return tuple(sum(w * vector[i] for w, vector in pairs) for i in range(len(vectors[0])))  # type: ignore[misc]


def _add(state: State, scale: Array | float, change: State) -> State:
    return tuple(value + scale * part for value, part in zip(state, change, strict=True))


class FlatTsit5(diffrax.Tsit5):
    """diffrax's Tsit5 without its inner loop over stages. Its state is the rate at y0."""

    # A loop over the stages after all, which compiles far faster. A GPU would launch each part.
    rolled: bool = False

    def init(self, terms: diffrax.AbstractTerm, t0: Any, t1: Any, y0: State, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Any,
        t1: Any,
        y0: State,
        args: Any,
        solver_state: Any,
        made_jump: Any,
    ) -> Any:
        size = t1 - t0
        if self.rolled:
            rates = self._in_a_loop(
                lambda time, y: terms.vf(time, y, args), t0, size, y0, solver_state
            )
            y1 = _add(y0, size, _combine(self.tableau.b_sol, rates))
        else:
            rates = [solver_state]
            for weights, fraction in zip(self.tableau.a_lower, self.tableau.c, strict=True):
                y1 = _add(y0, size, _combine(weights, rates))
                rates.append(terms.vf(t0 + float(fraction) * size, y1, args))
        error = tuple(size * part for part in _combine(self.tableau.b_error, rates))
        stages = tuple(size * jnp.stack(column) for column in zip(*rates, strict=True))
        return y1, error, {"y0": y0, "y1": y1, "k": stages}, rates[-1], diffrax.RESULTS.successful

    def _in_a_loop(
        self, field: Field, t0: Any, size: Array, y0: State, first: State
    ) -> list[State]:
        """The rates of all the stages. Those not yet reached hold the first, with the weight 0."""
        count = len(self.tableau.c)
        weights = jnp.array([np.pad(row, (0, count - len(row))) for row in self.tableau.a_lower])

        def stage(number: Array, rates: State) -> State:
            earlier = list(zip(*(part[:count] for part in rates), strict=True))
            y = tuple(map(stored, _add(y0, size, _combine(weights[number], earlier))))
            latest = field(t0 + jnp.asarray(self.tableau.c)[number] * size, y)
            return jax.tree.map(
                lambda part, new: jax.lax.dynamic_update_index_in_dim(part, new, number + 1, 0),
                rates,
                latest,
            )

        rates = tuple(jax.lax.broadcast(part, [count + 1]) for part in first)
        rates = jax.lax.fori_loop(np.uint32(0), np.uint32(count), stage, rates)
        return list(zip(*rates, strict=True))


# The coefficients of Steinebach's Rodas5P, with the error weights of Rodas5Pe. The usual weights
# (the last stage alone) are blind to the error of an integral carried along the orbit.
_GAMMA = 0.21193756319429014
# fmt: off
_A6 = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
       0.030198172008377946)
_A = (
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _A6,
    (*_A6, 1.0),
    (*_A6, 1.0, 1.0),
)
_C = (
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
_ERROR = (0.2606326497975715, -0.005158627295444251, 1.3038988631109731, 1.235000722062074,
          -0.7931985603795049, -1.005448461135913, -0.18044626132120234, 0.17051519239113755)
# fmt: on


def _in_the_plane(field: Field, state: State, per_size: Array, size: Array) -> tuple[State, Map]:
    """The rates, and the solution of a stage's linear system as a function of its right side.

    The state has two coordinates, and then any integrals along the orbit.
    """
    one = jnp.ones_like(state[0])
    zero = jnp.zeros_like(one)
    rate, by_first = jax.jvp(field, state[:2], (one, zero))
    _, by_second = jax.jvp(field, state[:2], (zero, one))
    a = per_size / _GAMMA - by_first[0]
    b = -by_second[0]
    c = -by_first[1]
    d = per_size / _GAMMA - by_second[1]
    determinant = a * d - b * c

    # The coordinates need a 2 × 2 system. Nothing depends on the integrals, so each follows.
    def solve(side: State) -> State:
        first = (d * side[0] - b * side[1]) / determinant
        second = (a * side[1] - c * side[0]) / determinant
        integrals = zip(side[2:], by_first[2:], by_second[2:], strict=True)
        scale = size * _GAMMA
        return first, second, *(scale * (s + p * first + q * second) for s, p, q in integrals)

    return rate, solve


def _in_space(field: Field, state: State, per_size: Array, _: Array) -> tuple[State, Map]:
    """The same for a state that is one array, as (coordinate, lane)."""
    (place,) = state
    unit = jnp.broadcast_to(np.eye(len(place))[..., None], (len(place), *place.shape))
    rate, along = jax.linearize(field, place)
    (jacobian,) = jax.vmap(along, out_axes=1)(unit)
    inverse = least_squares(unit * per_size / _GAMMA - jacobian, unit)
    return rate, lambda side: (added(inverse.swapaxes(0, 1) * side[0][:, None]),)


class Rodas5(diffrax.AbstractAdaptiveSolver):
    """An L-stable Rosenbrock method for an autonomous flow.

    Its state is either one array of coordinates, or two coordinates and any integrals. diffrax's
    own stiff solvers iterate at each stage, and under `vmap` every lane waits for the slowest.
    """

    # A loop over the stages, which compiles far faster. A GPU would launch each part of it.
    rolled: bool = False
    term_structure: ClassVar[Any] = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 5

    def init(self, terms: diffrax.AbstractTerm, t0: Any, t1: Any, y0: State, args: Any) -> None:
        return None

    def func(self, terms: diffrax.AbstractTerm, t0: Any, y0: State, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Any,
        t1: Any,
        y0: State,
        args: Any,
        solver_state: Any,
        made_jump: Any,
    ) -> Any:
        # Jitted only so that the eight stages are traced once.
        field = jax.jit(lambda *place: terms.vf(t0, (*place, *y0[2:]), args))
        # The slopes of this step all but fill a GPU's registers. scripts/test-h100 checks that.
        per_size = 1 / (t1 - t0)
        rate, solve = (_in_space if len(y0) == 1 else _in_the_plane)(field, y0, per_size, t1 - t0)

        def stage(place: Any, coupling: Any, earlier: Sequence[State]) -> tuple[State, State]:
            y = _add(y0, 1.0, _combine(place, earlier))
            return y, solve(_add(field(*y[:2]), per_size, _combine(coupling, earlier)))

        stages = [solve(rate)]
        if self.rolled:
            # The latest stage comes last, and those not yet reached are zeros at the front.
            def shifted(carry: Any, weights: Any) -> Any:
                y, latest = stage(weights[0], weights[1], carry[1][1:])
                return (y, [*carry[1][1:], latest]), None

            weights = [
                [
                    jnp.array([(0,) * (len(_A) - len(row)) + row for row in table])[:, k]
                    for k in range(len(_A))
                ]
                for table in (_A, _C)
            ]
            blank = tuple(map(jnp.zeros_like, stages[0]))
            (y, stages), _ = jax.lax.scan(shifted, (y0, [blank] * len(_A) + stages), weights)
        else:
            for place, coupling in zip(_A, _C, strict=True):
                y, latest = stage(place, coupling, stages)
                stages.append(latest)
        y1 = _add(y, 1.0, stages[-1])
        error = _combine(_ERROR, stages)
        return y1, error, {"y0": y0, "y1": y1}, solver_state, diffrax.RESULTS.successful


def term_of(field: Callable[[Array, State], State]) -> diffrax.ODETerm:
    return diffrax.ODETerm(lambda time, state, _: field(time, state))  # type: ignore[arg-type]
