"""One parametrized gadget circuit in JAX. The optimizers map it over a batch of starts.

The order of the CZs is data, not code, so one compiled function serves every order.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from tngibbs.circuits.gadget import Edge, GadgetCircuit


@contextmanager
def jax_settings() -> Iterator[None]:
    """Double precision, with NumPy's own rules for mixing types and ranks.

    They hold within this context and this thread alone, so a user's stricter ones stay in force.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.transfer_guard("allow"),
    ):
        yield


class Wiring(NamedTuple):
    """`slots[j, s, q]` is 1 if qubit q is the s-th qubit of CZ j; `signs[j]` is its diagonal.

    A CZ that is left out has no qubits.
    """

    slots: Array | np.ndarray
    signs: Array | np.ndarray


def wire(order: np.ndarray, edges: tuple[Edge, ...], qubits: int) -> Wiring:
    """`order[..., j]` indexes `edges`, and −1 leaves the CZ out."""
    slots = np.zeros((len(edges) + 1, 2, qubits))
    slots[:-1] = np.eye(qubits)[np.array(edges)]
    return Wiring(slots[order], (1 - 2 * (slots @ _bits(qubits)).prod(axis=1))[order])


def _bits(qubits: int) -> np.ndarray:
    return (np.arange(2**qubits) >> np.arange(qubits)[::-1, None]) & 1


def _matrices(a: Array, b: Array, c: Array, d: Array) -> Array:
    return jnp.stack([a, b, c, d], axis=-1).reshape(*a.shape, 2, 2)


def u3(theta: Array, phi: Array, lam: Array) -> Array:
    """The paper's one-qubit gate."""
    cos, sin = jnp.cos(theta / 2), jnp.sin(theta / 2)
    left, right = (jax.lax.complex(jnp.cos(a), jnp.sin(a)) for a in (phi, lam))
    return _matrices(cos + 0j, -right * sin, left * sin, left * right * cos)


def cayley(x: Array, y: Array, z: Array) -> Array:
    """A rotation that is smooth at the identity, and needs no trigonometry."""
    square = x * x + y * y + z * z
    scale = 2 / (1 + square)
    diagonal, off = jax.lax.complex(scale - 1, -scale * z), jax.lax.complex(scale * y, -scale * x)
    return _matrices(diagonal, -off.conj(), off, diagonal.conj())


class Layers(NamedTuple):
    """Each layer's CZ diagonal, then its rotations, multiplied out over groups of qubits."""

    signs: Array
    groups: list[Array]


def layers(first: Array, after: Array, wiring: Wiring) -> Layers:
    """`first` has shape (qubit, 2, 2), and `after` (CZ, slot, 2, 2)."""
    shifts = (after - jnp.eye(2))[:, :, None] * wiring.slots[..., None, None]
    gates = jnp.concatenate([first[None], jnp.eye(2) + shifts[:, 0] + shifts[:, 1]])
    groups = []
    for qubits in np.array_split(np.arange(len(first)), -(-len(first) // 4)):
        product = gates[:, qubits[-1]]
        for qubit in qubits[-2::-1]:
            product = gates[:, qubit, :, None, :, None] * product[:, None, :, None, :]
            product = product.reshape(len(gates), 2 * product.shape[2], -1)
        groups.append(product)
    return Layers(jnp.concatenate([jnp.ones((1, 2 ** len(first))), wiring.signs]), groups)


def _apply(layer: Layers, state: Array) -> Array:
    product, done = layer.signs[:, None] * state, 1
    for matrix in layer.groups:
        product = matrix @ product.reshape(done, len(matrix), -1)
        done *= len(matrix)
    return product.reshape(state.shape)


def kraus_operators(circuit: Layers) -> Array:
    d = circuit.signs.shape[1] // 2
    start = jnp.eye(2 * d, dtype=complex)[:, ::2]
    final, _ = jax.lax.scan(lambda state, layer: (_apply(layer, state), None), start, circuit)
    return final.reshape(d, 2, d).swapaxes(0, 1)


def noisy_image(circuit: Layers, wiring: Wiring, rho: np.ndarray, rates: np.ndarray) -> Array:
    """The noisy gadget's output for the input `rho`.

    `rates` are the depolarizing chances of a rotation and of a CZ, and the reset's flip chance.
    Depolarizing is diagonal on the strings X^x Z^z, whose coefficients are the Hadamard
    transforms of the diagonals ρ[j ⊕ x, j].
    """
    size, (single, double, reset) = 2 * len(rho), rates
    flip = reset + single * (0.5 - reset)
    x, z = np.indices((size, size))
    shuffle, hadamard = (x ^ z) * size + z, scipy.linalg.hadamard(size, dtype=float)
    hits = (wiring.slots.sum(axis=1) @ _bits(len(rho).bit_length()))[:, x | z]
    factors = (1 - single) ** hits * jnp.where(hits > 0, 1 - double, 1.0)
    factors = jnp.concatenate([jnp.ones((1, size, size)), factors]) / size

    def shuffled(matrix: Array) -> Array:
        return matrix.ravel().at[shuffle].get(unique_indices=True, mode="promise_in_bounds")

    def step(state: Array, inputs: tuple[Layers, Array]) -> tuple[Array, None]:
        layer, factor = inputs
        state = _apply(layer, _apply(layer, state).conj().T)
        packed = shuffled((shuffled(state.real + state.imag) @ hadamard * factor) @ hadamard)
        return jax.lax.complex(packed + packed.T, packed - packed.T) / 2, None

    start = jnp.kron(rho, jnp.diag(jnp.array([1 - flip, flip]))).astype(complex)
    final, _ = jax.lax.scan(step, start, (circuit, factors))
    return final[::2, ::2] + final[1::2, 1::2]


def to_circuit(
    first: Array, after: Array, order: np.ndarray, edges: tuple[Edge, ...]
) -> GadgetCircuit:
    czs = tuple(edges[index] for index in order if index >= 0)
    return GadgetCircuit(np.asarray(first), czs, np.asarray(after)[order >= 0])
