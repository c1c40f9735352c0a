"""What a researcher would write without jaxpgg, for groups of five and c = 1.

Each works in (u, w), the coordinates in which the field is cheapest and the steps are longest.
"""

import math
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq

SIGMA, R = 0.5, 3.0


def rates(u: Any, w: Any, delta: Any, fined: bool, exp: Callable[..., Any]) -> tuple[Any, Any]:
    g = 1 / (1 + exp(-u if fined else u))
    z = g / (g + exp(w))
    a = g + (1 - g) * z
    gain = delta - 1 + delta * g * (1 + a * (1 + a * (1 + a))) / (1 + z * (1 + z * (1 + z)))
    return gain, R * g - 1 - SIGMA if fined else R * (1 - g) - SIGMA


def coordinates(states: np.ndarray, fined: bool) -> np.ndarray:
    x, y, z = states.T
    return np.stack([np.log(x / y), np.log((x if fined else y) / z)], axis=1)


def saddle(delta: float, fined: bool) -> tuple[float, float]:
    """(u, w) at Q, or NaN without one."""
    f = (fined + SIGMA) / R
    u = math.log(f / (1 - f))

    def gain(w: float) -> float:
        return rates(u, w, delta, fined, math.exp)[0]

    return (u, brentq(gain, -40, 40)) if gain(-40) * gain(40) < 0 else (math.nan, math.nan)


def side_at_the_end(ends: np.ndarray, fined: bool) -> np.ndarray:
    """+1 or -1 for orbits that have all but arrived, and 0 for those still on their way."""
    u, w = ends.T
    return np.sign(w) * (np.abs(w) > 12) * ((u * np.sign(w) > 6) | (not fined))


def plain_diffrax(field: Callable[..., Any]) -> Callable[..., Any]:
    """(starts, args) to the states at t = 200."""

    def solve(start: Any, args: Any) -> Any:
        term = diffrax.ODETerm(lambda _, state, args: jnp.stack(field(state[0], state[1], args)))
        control = diffrax.PIDController(rtol=1e-6, atol=1e-6)
        return diffrax.diffeqsolve(
            term,
            diffrax.Tsit5(),
            0.0,
            200.0,
            0.1,
            start,
            args,
            stepsize_controller=control,
            throw=False,
        ).ys[0]

    return jax.jit(jax.vmap(solve, (0, None)))


def diffrax_with_event(fined: bool) -> Callable[..., Any]:
    """(starts, delta, u and w at Q) to sides: it stops as soon as either of our tests holds."""

    def field(_: Any, state: Any, args: Any) -> Any:
        return jnp.stack(rates(*state, args[0], fined, jnp.exp))

    def side(state: Any, args: Any) -> Any:
        (a, b), (u, w) = field(0, state, args), state - jnp.stack(args[1:])
        return jnp.where(u * w > 0, jnp.sign(u), jnp.where(a * b > 0, jnp.sign(a), 0))

    def solve(start: Any, *args: Any) -> Any:
        found = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            0.0,
            jnp.inf,
            0.5,
            start,
            args,
            stepsize_controller=diffrax.PIDController(rtol=0, atol=1e-5),
            event=diffrax.Event(lambda t, y, args, **_: side(y, args) != 0),
            throw=False,
        )
        return side(found.ys[0], args)

    return jax.jit(jax.vmap(solve, (0, None, None, None)))


def heyoka_batches(fined: bool) -> Callable[..., Any]:
    """(starts, delta) to the states at t = 50."""
    import heyoka

    u, w = heyoka.make_vars("u", "w")
    size = 2 * heyoka.recommended_simd_size()
    system = list(zip((u, w), rates(u, w, heyoka.par[0], fined, heyoka.exp), strict=True))
    solver = heyoka.taylor_adaptive_batch(
        system, np.zeros((2, size)), tol=1e-6, pars=np.zeros((1, size))
    )
    state = solver.state

    def solve(starts: np.ndarray, delta: float) -> np.ndarray:
        solver.pars[:], ends = delta, np.empty_like(starts)
        for first in range(0, len(starts), size):
            state[:] = starts[first : first + size].T
            solver.set_time(0.0)
            solver.propagate_until(50.0)
            ends[first : first + size] = state.T
        return ends

    return solve


def numba_loop(fined: bool) -> Callable[..., Any]:
    """(starts, delta, u and w at Q) to sides: RK4 with both stopping tests."""
    import numba

    exp = numba.njit(fastmath=True, inline="always")(lambda value: math.exp(value))
    general = numba.njit(fastmath=True, error_model="numpy", inline="always")(rates)
    step = 0.5

    @numba.njit(error_model="numpy")
    def solve(starts: np.ndarray, delta: float, u_q: float, w_q: float) -> np.ndarray:
        sides = np.zeros(len(starts), np.int8)
        for k in range(len(starts)):
            u, w = starts[k, 0], starts[k, 1]
            for _ in range(10_000):
                if (u - u_q) * (w - w_q) > 0:
                    sides[k] = 1 if u > u_q else -1
                    break
                a, b = general(u, w, delta, fined, exp)
                if a * b > 0:
                    sides[k] = 1 if a > 0 else -1
                    break
                c, d = general(u + step / 2 * a, w + step / 2 * b, delta, fined, exp)
                e, f = general(u + step / 2 * c, w + step / 2 * d, delta, fined, exp)
                g, h = general(u + step * e, w + step * f, delta, fined, exp)
                u, w = u + step / 6 * (a + 2 * (c + e) + g), w + step / 6 * (b + 2 * (d + f) + h)
        return sides

    return solve
