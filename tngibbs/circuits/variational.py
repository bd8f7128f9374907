"""Our compiler: a channel loss, BFGS, and a search over the order and the number of the CZs.

    loss = ‖J − J_target‖² + weight · Σ_P 4^(1−|P|) tr[P (C − C_target)(ρ)]² + (noise per gadget)²

J is the Choi matrix of trace 1, so neither a global phase nor a rotation of the discarded ancilla
counts. The second term is the error in the short Pauli strings P on the patch's Gibbs state ρ,
which is what shifts the fixed point. C includes the noise, so the gadget learns to cool against it.
"""

from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tngibbs.circuits import ansatz
from tngibbs.circuits.bfgs import minimize
from tngibbs.circuits.gadget import GadgetCircuit, Target
from tngibbs.circuits.noise import Noise
from tngibbs.models.paulis import to_packed

_ROUNDS = 4
_FINALISTS = 4
_EXACT = 1e-14  # the rounding error of the loss


class _Goal(NamedTuple):
    kraus: np.ndarray
    thermal: np.ndarray
    image: np.ndarray
    probes: np.ndarray
    rates: np.ndarray


def _gates(point: Array, qubits: int) -> tuple[Array, Array]:
    """After a CZ, two angles suffice: a rotation about Z commutes back through it."""
    x, y = point[3 * qubits :].reshape(2, -1, 2)
    first = ansatz.cayley(*point[: 3 * qubits].reshape(3, qubits))
    return first, ansatz.cayley(x, y, jnp.zeros_like(x))


_final_gates = jax.jit(_gates, static_argnames="qubits")  # or JAX compiles each operation alone


def _loss(point: Array, wiring: ansatz.Wiring, goal: _Goal, noisy: bool) -> Array:
    def overlap(first: Array | np.ndarray, second: Array | np.ndarray) -> Array:
        products = first.reshape(2, -1).conj() @ second.reshape(2, -1).T
        return jnp.sum(products.real**2 + products.imag**2)

    circuit = ansatz.layers(*_gates(point, wiring.slots.shape[-1]), wiring)
    kraus, wanted = ansatz.kraus_operators(circuit), goal.kraus
    choi = overlap(kraus, kraus) - 2 * overlap(kraus, wanted) + overlap(wanted, wanted)
    if noisy:
        image = ansatz.noisy_image(circuit, wiring, goal.thermal, goal.rates)
    else:
        image = jnp.einsum("aij,akj->ik", kraus @ goal.thermal, kraus.conj())
    error = image - goal.image
    return choi / goal.thermal.size + jnp.sum(
        (goal.probes @ (error.real + error.imag).ravel()) ** 2
    )


@partial(jax.jit, static_argnames="noisy")
def _evaluate(
    points: Array, wiring: ansatz.Wiring, goal: _Goal, noisy: bool
) -> tuple[Array, Array]:
    gradient = jax.value_and_grad(partial(_loss, goal=goal, noisy=noisy))
    return jax.vmap(gradient)(points, wiring)


@dataclass
class _Search:
    """A population of circuits: each has its angles and its own order of CZs."""

    target: Target
    goal: _Goal
    noise: Noise
    points: np.ndarray
    orders: np.ndarray

    def improve(self, iterations: int, noisy: bool = False, thermal: float = 1.0) -> np.ndarray:
        """Optimize every circuit, sort the best to the front, and return their losses."""
        wiring = jax.device_put(ansatz.wire(self.orders, self.target.edges, self.target.qubits))
        goal = jax.device_put(self.goal._replace(probes=thermal**0.5 * self.goal.probes))

        def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            losses, gradients = _evaluate(points, wiring, goal, noisy)
            return np.asarray(losses), np.asarray(gradients)

        points, losses = minimize(objective, self.points, iterations, enough=_EXACT)
        # The part of the noise that no choice of angles can undo sets the price of a CZ.
        losses = losses + ((self.orders >= 0).sum(axis=1) * self.noise.two_qubit) ** 2
        ranking = np.argsort(losses)
        self.points, self.orders = points[ranking], self.orders[ranking]
        return losses[ranking]

    def breed(self, generator: np.random.Generator) -> None:
        """Replace all but the best quarter by copies of those, with the CZs slightly changed."""
        parents, length = max(1, len(self.points) // 4), self.orders.shape[1]
        for child in range(parents, len(self.points)):
            order = self.orders[child % parents].copy()
            self.points[child] = self.points[child % parents]
            self.points[child] += 0.05 * generator.normal(size=self.points.shape[1])
            place = generator.integers(length)
            if generator.random() < 0.5:
                order[[place - 1, place]] = order[[place, place - 1]]
            else:
                order[place] = generator.integers(-1 if self.noise.p else 0, len(self.target.edges))
            self.orders[child] = order


def compile_variational(
    target: Target,
    *,
    cz: int,
    starts: int,
    iterations: int,
    thermal_weight: float,
    noise: Noise,
    seed: int,
) -> tuple[GadgetCircuit, float]:
    """The best circuit found with at most `cz` CZ gates, and its loss."""
    generator, qubits = np.random.default_rng(seed), target.qubits
    length = min(cz, 3 * target.thermal.size // 4)  # with more, any isometry has angles to spare
    orders = np.full((starts, length), -1)
    for start, order in enumerate(orders):  # under noise, fewer CZs may do better
        used = (
            generator.integers((length + 1) // 2, length + 1) if noise.p and start > 3 else length
        )
        order[:used] = _first_order(target, int(used), start, generator)
    points = 0.2 * generator.normal(size=(starts, 3 * qubits + 4 * length))
    search = _Search(target, _goal(target, thermal_weight, noise), noise, points, orders)

    rounds = min(_ROUNDS, max(1, iterations // 200))
    with ansatz.jax_settings():
        for done in range(rounds):
            if done:
                search.breed(generator)
            # The thermal term is easy to meet with the wrong channel, so it is turned up slowly.
            losses = search.improve(iterations // rounds, thermal=0.1 ** (rounds - 1 - done))
            if losses[0] <= _EXACT:
                break
        if noise.in_gadgets or rounds == _ROUNDS:
            search.points, search.orders = search.points[:_FINALISTS], search.orders[:_FINALISTS]
            losses = search.improve(iterations // 2, noise.in_gadgets)
        first, after = _final_gates(search.points[0], qubits)
    circuit = ansatz.to_circuit(first, after, search.orders[0], target.edges)
    return circuit, max(0.0, float(losses[0]))


def _goal(target: Target, thermal_weight: float, noise: Noise) -> _Goal:
    kraus, thermal = target.kraus.astype(complex), target.thermal.astype(complex)
    weights = 2 * reduce(np.kron, [np.array([1, 0.5, 0.5, 0.5])] * (target.qubits - 1))
    short = np.diag(weights)[weights >= 0.25]
    probes = thermal_weight**0.5 * to_packed(short).reshape(len(short), -1)
    image = np.einsum("aij,akj->ik", kraus @ thermal, kraus.conj())
    rates = np.array([noise.one_qubit, noise.two_qubit, noise.reset])
    return _Goal(kraus, thermal, image, probes, rates)


def _first_order(
    target: Target, length: int, start: int, generator: np.random.Generator
) -> list[int]:
    """Go round the edges in a shuffled order. Even starts favour the way to the ancilla."""
    edges = generator.permutation(len(target.edges)).tolist()
    way, qubit = [], target.qubits - 1
    while qubit:  # edges point away from the centre
        way.append(next(index for index in edges if target.edges[index][1] == qubit))
        qubit = target.edges[way[-1]][0]
    if start % 2 == 0 and len(edges) > len(way):
        edges = [
            index for other in edges if other not in way for index in (*way, other, *way[:0:-1])
        ]
    order = [edges[j % len(edges)] for j in range(length)]
    if start % 4 < 3:  # with small angles, CZs that come in pairs cancel instead of scrambling
        for edge in set(order) - {way[0]}:
            if order.count(edge) % 2:
                order[length - 1 - order[::-1].index(edge)] = way[0]
    if way[0] not in order:
        order[-1] = way[0]
    return order
