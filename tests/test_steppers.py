"""The steppers and the packed loop, on equations whose solutions are known."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.steppers import FlatTsit5, Rodas5

STEPPERS = pytest.mark.parametrize("solver", [FlatTsit5(), Rodas5()], ids=type)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


@diffrax.ODETerm
def spiral(_, state, __):
    """The radius follows r' = r(1 - r²), the angle turns at rate 1, and r² is integrated."""
    a, b, _ = state
    square = a * a + b * b
    return a * (1 - square) - b, b * (1 - square) + a, square


def exact(radius, time):
    growth = 1 + radius**2 * np.expm1(2 * time)
    now = radius * np.exp(time) / np.sqrt(growth)
    return np.array([now * np.cos(time), now * np.sin(time), np.log(growth) / 2])


def start_at(radius):
    return radius, jnp.zeros_like(radius), jnp.zeros_like(radius)


def solved(solver, radius, time, size, term=spiral, **settings):
    found = diffrax.diffeqsolve(term, solver, 0, time, size, start_at(radius), **settings)
    return jnp.concatenate(found.ys)


@pytest.mark.slow
@STEPPERS
def test_the_order_is_five(solver):
    def error(size):
        return jnp.linalg.norm(solved(solver, jnp.array(0.3), 2.0, size) - exact(0.3, 2.0))

    coarse, fine = jax.vmap(error)(jnp.array([1 / 64, 1 / 128]))
    assert np.log2(coarse / fine) == pytest.approx(5, abs=0.35)


@pytest.mark.slow
@STEPPERS
def test_the_error_estimate_steers_diffrax(solver):
    controller = diffrax.PIDController(1e-10, 1e-10)
    found = solved(solver, jnp.array(0.3), 2.0, 1.0, stepsize_controller=controller)
    assert found == pytest.approx(exact(0.3, 2.0), abs=1e-8)


def test_the_rosenbrock_method_damps_any_stiffness():
    term = diffrax.ODETerm(lambda _, y, __: (-1e12 * y[0], 1 - y[1], y[1]))
    found = solved(Rodas5(), jnp.array(1.0), 1.0, 0.125, term)
    assert found == pytest.approx([0, 1 - np.exp(-1), np.exp(-1)], abs=1e-8)


@pytest.mark.slow
@STEPPERS
def test_packed_steps_are_those_of_diffeqsolve(solver):
    radii, counts, size = jnp.linspace(0.1, 1.5, 23), jnp.arange(23) * 7 % 19 + 1, 1 / 16

    def advance(count, state):
        steps, y, memory = state
        y, _, _, memory, _ = solver.step(spiral, 0.0, size, y, None, memory, False)
        return choose(steps < count, (steps + 1, y, memory), state)

    starts = start_at(radii)
    first = jnp.zeros_like(counts), starts, solver.init(spiral, 0.0, size, starts, None)
    loop = Loop(advance, lambda count, state: state[0] >= count, lambda _, state: state[1])
    packed = run_packed(loop, lambda rows: take((counts, first), rows), counts > 0, starts, 8, 3)
    plain = jax.vmap(lambda radius, count: solved(solver, radius, count * size, size))(
        radii, counts
    )
    np.testing.assert_allclose(np.stack(packed, axis=1), plain, atol=1e-13)


def collatz_steps(number):
    return 0 if number == 1 else 1 + collatz_steps(3 * number + 1 if number % 2 else number // 2)


@pytest.mark.slow
@pytest.mark.parametrize(("lanes", "round_steps"), [(1, 1), (5, 3), (8, 1), (64, 7)])
@pytest.mark.parametrize("pattern", [[True], [False], [True, False, False]])
def test_the_packed_loop_runs_just_the_wanted_loops(lanes, round_steps, pattern):
    numbers, wanted = np.arange(1, 41), np.resize(pattern, 40)

    def advance(_, state):
        number, steps = state
        following = jnp.where(number % 2, 3 * number + 1, number // 2)
        return choose(number > 1, (following, steps + 1), state)

    def load(rows):
        return None, (jnp.asarray(numbers)[rows], jnp.zeros(len(rows), int))

    loop = Loop(advance, lambda _, state: state[0] == 1, lambda _, state: state[1])
    found = run_packed(loop, load, jnp.asarray(wanted), jnp.full(40, -1), lanes, round_steps)
    assert found.tolist() == np.where(wanted, list(map(collatz_steps, numbers)), -1).tolist()
