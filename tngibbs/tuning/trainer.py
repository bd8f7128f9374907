"""Train any family of channels, so that the protocol's fixed point is thermal on small systems.

Each system is stepped densely from two states. From its Gibbs state it drifts to the fixed point,
and the error that it gathers is what training lowers. From a polarized state it must arrive at the
same place, or channels that do nothing would be perfect.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tngibbs.circuits.ansatz import jax_settings
from tngibbs.circuits.bfgs import minimize
from tngibbs.machine.threads import one_blas_thread
from tngibbs.tuning.systems import Placement, SmallSystem, apply_step

Channels = Callable[[Array], Sequence[Array]]
"""From the parameters to each channel that the placements number, as a JAX function.

A channel on k sites is a real Pauli transfer matrix, (4^k, 4^k), as `Channel.transfer_matrix` gives
it. A stack of them, (choices, 4^k, 4^k), is one from which each site draws anew in every step.
"""

_HORIZONS = (16, 32, 64)  # steps: the first in which the starting channels forget a state is used
_FORGOTTEN = 0.03  # the share of that state that may be left by then
_DRAWN_STEPS = 8  # over which the scatter of random circuits is averaged
_EXACT = 1e-10  # an error that is left alone


class Trained(NamedTuple):
    """`error` is the weighted norm of the strings' errors after `steps`, and `memory` the share of
    a polarized state that is left by then. `loss` ranks the results of different starts."""

    parameters: np.ndarray
    loss: float
    error: float
    memory: float
    steps: int


def train(
    channels: Channels,
    start: np.ndarray,
    systems: Sequence[SmallSystem],
    *,
    iterations: int,
    steps: int | None = None,
    memory: float = 0.01,
    longest_move: float = 0.1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Trained:
    """Lower the error of the fixed point by BFGS, from the real vector `start`.

    With `steps`, the channels must forget all but the share `memory` of a state within that many.
    Without, they may also be as slow as they are at the start, and slower ones get fewer
    `iterations` in proportion, so that the time is the same. `longest_move` limits the change of
    the parameters in one iteration.
    """
    with jax_settings(), one_blas_thread():
        allowed = memory
        if steps is None:
            steps, at_the_start = _horizon(channels, start, systems)
            allowed = max(memory, at_the_start)
            iterations = iterations * _HORIZONS[0] // steps
        loss = partial(_loss, channels=channels, systems=systems, steps=steps, allowed=allowed)
        evaluate = jax.jit(jax.value_and_grad(loss, has_aux=True))
        calls = 0

        def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nonlocal calls
            progress(calls, iterations)
            calls += 1
            (value, _), gradient = evaluate(start + longest_move * points[0])
            return np.array([value]), longest_move * np.array(gradient)[None]

        enough = np.log(2 * _EXACT**2)
        points, _ = minimize(objective, np.zeros((1, len(start))), iterations, enough)
        parameters = start + longest_move * points[0]
        (value, squares), _ = evaluate(parameters)
        error, left = np.sqrt(squares).tolist()
        return Trained(parameters, float(value), error, left, steps)


def _horizon(
    channels: Channels, start: np.ndarray, systems: Sequence[SmallSystem]
) -> tuple[int, float]:
    """The steps that the starting channels need, and the memory that they leave."""
    squares = jax.jit(lambda point, steps: _squares(channels(point), systems, steps))
    for steps in _HORIZONS:
        memory = float(squares(start, steps)[1]) ** 0.5
        if memory <= _FORGOTTEN:
            break
    return steps, memory


def _loss(
    parameters: Array,
    channels: Channels,
    systems: Sequence[SmallSystem],
    steps: int,
    allowed: float,
) -> tuple[Array, tuple[Array, Array]]:
    error, memory = _squares(channels(parameters), systems, steps)
    slowness = jnp.log1p((memory / allowed**2) ** 2)
    return jnp.log(error + _EXACT**2) + slowness, (error, memory)


def _squares(
    channels: Sequence[Array], systems: Sequence[SmallSystem], steps: int
) -> tuple[Array, Array]:
    """The squares of the error and of the memory."""
    means = [channel if channel.ndim == 2 else channel.mean(axis=0) for channel in channels]
    error = memory = jnp.zeros(())
    for system in systems:
        matrices = [means[number] for _, number in system.placements]
        starts = np.stack([system.gibbs, system.polarized], axis=-1)
        ends = _repeated(system.placements, matrices, starts, steps)
        settled, other = ends[..., 0], ends[..., 1]
        if any(channel.ndim == 3 for channel in channels):
            error += _mean_over_draws(system, channels, settled)
        else:
            error += _square(system, settled - system.gibbs)
        memory += _square(system, other - settled) / _square(system, np.diff(starts)[..., 0])
    return error, memory / len(systems)


def _square(system: SmallSystem, difference: Array | np.ndarray) -> Array:
    return jnp.sum((system.weights * difference) ** 2)


def _repeated(
    placements: Sequence[Placement], matrices: Sequence[Array], states: np.ndarray, steps: int
) -> Array:
    return jax.lax.fori_loop(0, steps, lambda _, now: apply_step(placements, matrices, now), states)


def _mean_over_draws(system: SmallSystem, channels: Sequence[Array], state: Array) -> Array:
    """The squared error along one random circuit, which is the same in every call."""
    generator = np.random.default_rng(system.sites)
    stacks = [channel.reshape(-1, *channel.shape[-2:]) for channel in channels]
    drawn = []
    for _, number in system.placements:
        evenly = np.arange(_DRAWN_STEPS) % len(stacks[number])
        drawn.append(stacks[number][generator.permutation(evenly)])

    def advance(now: Array, matrices: Sequence[Array]) -> tuple[Array, Array]:
        now = apply_step(system.placements, matrices, now)
        return now, _square(system, now - system.gibbs)

    return jax.lax.scan(advance, state, drawn)[1].mean()
