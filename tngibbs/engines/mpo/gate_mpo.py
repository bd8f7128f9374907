"""A wide gate as an MPO, built from Kraus operators and never formed whole.

       │   │   │   │   │   │   │
       ▷───▷───▷───■───◁───◁───◁        K, with its index on the middle tensor
                   ┃
       ▷───▷───▷───■───◁───◁───◁        K*
       │   │   │   │   │   │   │

A bond of T = Σ K ⊗ K* is a pair of bonds of K. Only the pairs whose singular values have a large
enough product are formed, so a coarser gate is also quicker to build. For seven sites T itself
would take 2 GB.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tngibbs.engines.gates import LETTER_WEIGHTS
from tngibbs.engines.linalg import dominant_vectors, svd, transform_axis, unfold
from tngibbs.models.paulis import PAULI

SMALLEST_CUTOFF = 5e-7
"""Below this, the Gram matrices that sort the bonds hold mostly rounding noise."""

_OVERESTIMATE = 20  # of a direction's value, while the other side is not yet weighted

# From one site's entries of K and of K*, (out, in, out', in'), to Pauli letters (out, in). Outputs
# are weighted as in the state, and inputs by the size that expectation values tend to have, so
# that the MPO's singular values rank errors by their effect.
_TYPICAL = np.array([1.0, 0.5, 0.5, 0.5])
_TO_PAULI = np.einsum("p,q,pca,qbd->pqabcd", LETTER_WEIGHTS / 2, _TYPICAL, PAULI, PAULI).reshape(
    16, 16
)


@dataclass(frozen=True, eq=False)
class GateMPO:
    """Each inner bond is sorted by its singular `values`, of which the largest is 1.

    A site's tensor is kept as two matrices, one for each direction of a sweep: `rightward` has the
    axes (right and out, left and in), and `leftward` has (left and out, right and in). Trimming a
    bond then leaves a corner of the matrix. The square root of each value lies on either side.
    """

    rightward: list[np.ndarray]
    leftward: list[np.ndarray]
    values: list[np.ndarray]

    @cached_property
    def mirrored(self) -> "GateMPO":
        return GateMPO(self.leftward[::-1], self.rightward[::-1], self.values[::-1])

    @property
    def nbytes(self) -> int:
        return 2 * sum(matrix.nbytes for matrix in self.rightward)


class _Pairs(NamedTuple):
    """Directions of K's bond and of K*'s, sorted by the first, with the product of their values."""

    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray
    swapped: np.ndarray
    """Where each pair stands with its two directions exchanged."""


class _Wing(NamedTuple):
    """T's isometries (outer, 16, inner), from one end inward, and the last bond by its `pairs`."""

    tensors: list[np.ndarray]
    overlaps: np.ndarray
    pairs: _Pairs


def build_gate_mpo(kraus: np.ndarray, order: Sequence[int], cutoff: float) -> GateMPO:
    """`order` lists the channel's qubits from left to right. Values below `cutoff` are dropped."""
    operators, wing = _by_site(kraus, order)
    left, core = _wing(operators, wing, cutoff)
    mirrored = core.transpose(0, *range(core.ndim - 1, 0, -1))
    right, core = _wing(mirrored, len(order) - wing - 1, cutoff)
    centre = _doubled(core.swapaxes(1, 3), left.overlaps, left.pairs, right.pairs)
    closing = right.overlaps[:, right.pairs.swapped].T  # Σ X Y = Σ pack(X) pack(Yᵀ)
    centre = (centre.reshape(-1, len(closing)) @ closing).reshape(len(centre), 16, -1)

    # All the weight is on the centre. Half of each singular value moves out across its bond.
    tensors = [*left.tensors, centre, *(tensor.T for tensor in reversed(right.tensors))]
    bases = _singular_bases(left.tensors, centre, cutoff)
    bases += reversed(_singular_bases(right.tensors, centre.T, cutoff))
    before, after = [np.ones((1, 1))], []
    for bond, (vectors, values) in enumerate(bases):
        outward = values**0.5 if bond < wing else values**-0.5
        after.append(vectors * outward)
        before.append(vectors / outward)
    shaped = list(map(_turned, tensors, before, [*after, np.ones((1, 1))]))
    return GateMPO(
        rightward=[t.transpose(3, 1, 0, 2).reshape(-1, 4 * len(t)) for t in shaped],
        leftward=[t.transpose(0, 1, 3, 2).reshape(4 * len(t), -1) for t in shaped],
        values=[values for _, values in bases],
    )


def pair_weights(kraus: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """The weights of the pairs on the middle bonds, falling. Building costs their number cubed."""
    operators, wing = _by_site(kraus, order)
    by_bond = []
    for sites in (wing, wing + 1):
        matrix = operators.reshape(len(kraus), 4**sites, -1)
        matrix = matrix if sites == wing else matrix.swapaxes(1, 2)
        values = svd(unfold(matrix, 1))[1]
        products = np.outer(values, values) / values[0] ** 2
        by_bond.append(np.sort(products, axis=None)[::-1])
    longest = max(map(len, by_bond))
    return np.max([np.pad(each, (0, longest - len(each))) for each in by_bond], axis=0)


def _by_site(kraus: np.ndarray, order: Sequence[int]) -> tuple[np.ndarray, int]:
    """K with an axis (out, in) for each site, and how many sites lie left of the middle one.

    Of two middle sites, the one nearer the patch's centre has the wider bonds, and is taken.
    """
    qubits = len(order)
    axes = [1 + qubit + side for qubit in order for side in (0, qubits)]
    operators = kraus.reshape(-1, *(2, 2) * qubits).transpose(0, *axes).reshape(-1, *(4,) * qubits)
    return operators, qubits // 2 if 2 * order.index(0) >= qubits else (qubits - 1) // 2


def _wing(operators: np.ndarray, sites: int, cutoff: float) -> tuple[_Wing, np.ndarray]:
    """Split `sites` sites off operators (index, 4, 4, ...). What remains has (index, bond, ...)."""
    count, remaining = len(operators), operators.shape[1 + sites :]
    rest = operators.reshape(count, -1).T.reshape(1, -1)
    wing = _Wing([], np.ones((1, 1)), _pairs(np.ones(1), cutoff))
    for _ in range(sites):
        matrix = rest.reshape(4 * len(rest), -1)
        vectors, values, _ = svd(matrix)
        vectors = vectors[:, values > cutoff * values[0]]
        pairs = _pairs(values[: vectors.shape[1]] / values[0], cutoff)
        doubled = _doubled(vectors.reshape(1, len(rest), 4, -1), wing.overlaps, wing.pairs, pairs)
        rows = doubled.reshape(-1, doubled.shape[2])
        weighted = rows * pairs.weights
        isometry = dominant_vectors(weighted @ weighted.T, min(rows.shape), _OVERESTIMATE * cutoff)
        tensor = isometry.reshape(len(doubled), 16, -1)
        wing = _Wing([*wing.tensors, tensor], isometry.T @ rows, pairs)
        rest = vectors.conj().T @ matrix
    return wing, np.moveaxis(rest.reshape(len(rest), *remaining, count), -1, 0)


def _pairs(values: np.ndarray, cutoff: float) -> _Pairs:
    products = np.outer(values, values)
    first, second = np.nonzero(products > cutoff)
    return _Pairs(first, second, products[first, second], np.lexsort((first, second)))


def _doubled(tensor: np.ndarray, overlaps: np.ndarray, near: _Pairs, far: _Pairs) -> np.ndarray:
    """Σ K ⊗ K* for K's `tensor` (index, near, 4, far), as a real one (overlaps' rows, 16, far).

    On a bond T is a Hermitian matrix between K and K*. It is packed as its real plus its imaginary
    part. With G = K ⊗ K*, that makes the entry Re G[a a′, b b′] + Im G[a a′, b′ b].
    """
    at_first = np.ascontiguousarray(tensor[..., far.first].transpose(1, 0, 2, 3))
    at_second = np.ascontiguousarray(tensor[..., far.second].transpose(1, 0, 2, 3).conj())
    packed = np.empty((len(near.first), 16, len(far.first)))
    for direction, of_k in enumerate(at_first):
        rows = np.flatnonzero(near.first == direction)
        entries = np.einsum("ksb,aktb->astb", of_k, at_second[near.second[rows]])
        entries = entries.reshape(len(rows), 16, -1)
        if np.iscomplexobj(entries):
            letters = _TO_PAULI @ entries
            real, imaginary = letters.real, letters.imag
        else:
            real, imaginary = _TO_PAULI.real @ entries, _TO_PAULI.imag @ entries
        packed[rows] = real + imaginary[..., far.swapped]
    return (overlaps @ packed.reshape(len(packed), -1)).reshape(len(overlaps), 16, -1)


def _singular_bases(
    wing: list[np.ndarray], centre: np.ndarray, cutoff: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The singular vectors and values on each bond of a wing, from its end inward."""
    found, weighted = [], centre
    for tensor in reversed(wing):
        matrix = weighted.reshape(len(weighted), -1)
        weights, vectors = np.linalg.eigh(matrix @ matrix.T)
        kept = np.flatnonzero(weights > cutoff**2 * weights[-1])[::-1]
        vectors, values = vectors[:, kept], np.sqrt(weights[kept])
        weighted = transform_axis(tensor, 2, vectors * values)
        found.append((vectors, values / values[0]))
    return found[::-1]


def _turned(tensor: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """With these matrices on its bonds, and with the axes (left, out, in, right) of a gate."""
    rows = (left.T @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2]) @ right
    return rows.reshape(left.shape[1], 4, 4, -1) / (LETTER_WEIGHTS * _TYPICAL)[:, None]
