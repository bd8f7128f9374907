"""A wide gate as an MPO, built from Kraus operators and never formed whole.

       │   │   │   │   │   │   │
       ▷───▷───▷───■───◁───◁───◁        T = Σ K ⊗ K*, in the Pauli basis
       │   │   │   │   │   │   │

The bases of the two wings come from Gram matrices, which products of Kraus operators give
directly. For seven sites those take 134 MB, where T itself would take 2 GB.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from tngibbs.engines.gates import LETTER_WEIGHTS
from tngibbs.engines.linalg import orthonormalize, svd
from tngibbs.models.paulis import PAULI

SMALLEST_CUTOFF = 5e-7
"""Below this, the Gram matrices hold only rounding noise."""

# From one site's entries of K and of K*, (out, in, out', in'), to Pauli letters (out, in). Outputs
# are weighted as in the state, and inputs by the size that expectation values tend to have, so
# that the MPO's singular values rank errors by their effect.
_TYPICAL = np.array([1.0, 0.5, 0.5, 0.5])
_TO_PAULI = np.einsum("p,q,pca,qbd->pqabcd", LETTER_WEIGHTS / 2, _TYPICAL, PAULI, PAULI).reshape(
    16, 16
)


@dataclass(frozen=True, eq=False)
class GateMPO:
    """Tensors (left, out, in, right), with each bond sorted by its singular `values`."""

    tensors: list[np.ndarray]
    values: list[np.ndarray]

    def trimmed(self, cutoff: float) -> tuple[list[np.ndarray], float]:
        """The tensors without the directions below `cutoff`, and the weight that those had."""
        ranks = [int(np.sum(values > cutoff)) for values in self.values]
        lost = sum(values[values <= cutoff] @ values[values <= cutoff] for values in self.values)
        shapes = zip(self.tensors, [1, *ranks], [*ranks, 1], strict=True)
        return [tensor[:left, :, :, :right] for tensor, left, right in shapes], float(lost)


def build_gate_mpo(kraus: np.ndarray, order: Sequence[int]) -> GateMPO:
    """`order` lists the channel's qubits from left to right."""
    qubits, wing = len(order), len(order) // 2
    axes = [1 + qubit + side for qubit in order for side in (0, qubits)]
    operators = (
        kraus.reshape(-1, *(2, 2) * qubits).transpose(0, *axes).reshape(len(kraus), 4**wing, 4, -1)
    )
    left, right = _wing_basis(operators), _wing_basis(operators.swapaxes(1, 3))

    # Project T on the two bases, with each basis vector as a matrix between K and K*.
    (near, near_phase), (far, far_phase) = (_as_entries(basis) for basis in (left, right))
    core = np.zeros((len(near), 4, 4, len(far)), dtype=complex)
    for operator in operators:
        ahead = np.array([(operator[:, c].copy() @ far).reshape(len(far), -1) for c in range(4)])
        for c in range(4):
            behind = (near.reshape(-1, near.shape[2]) @ operator[:, c].conj()).reshape(
                len(near), -1
            )
            core[:, :, c] += (behind @ ahead.reshape(4 * len(far), -1).T).reshape(len(near), 4, -1)
    core *= np.outer(near_phase, far_phase)[:, None, None]
    centre = (_TO_PAULI @ core.reshape(len(near), 16, -1)).real

    tensors = [
        *_peel(left),
        centre,
        *(tensor.T for tensor in reversed(_peel(right, mirrored=True))),
    ]
    return _canonical(tensors)


def _site_by_site(array: np.ndarray, matrix: np.ndarray, sites: int) -> np.ndarray:
    """Apply a 16 × 16 matrix to each site of the first axis."""
    shape = array.shape
    for site in range(sites):
        array = matrix @ array.reshape(16**site, 16, -1)
    return array.reshape(shape)


def _interleaved(sites: int) -> np.ndarray:
    """From (K's sites, K*'s sites) to site-by-site order."""
    axes = np.arange(2 * sites).reshape(2, sites).T.ravel()
    return np.arange(16**sites).reshape((4, 4) * sites).transpose(axes).ravel()


def _wing_basis(operators: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span T's first wing."""
    rows = operators.reshape(*operators.shape[:2], -1)
    size, sites = rows.shape[1], rows.shape[1].bit_length() // 2
    products = (rows[:, None] @ rows.conj().swapaxes(1, 2)).reshape(-1, size**2)
    gram = (products.T @ products.conj()).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
    order = _interleaved(sites)
    gram = _site_by_site(gram[np.ix_(order, order)], _TO_PAULI, sites)
    gram = _site_by_site(gram.T, _TO_PAULI.conj(), sites).real.copy()
    floor = 0.2 * SMALLEST_CUTOFF**2 * gram.diagonal().max()
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=floor, lower=1, overwrite_a=1)
    columns = np.empty((len(gram), rank))
    columns[pivots - 1] = np.tril(factor[:, :rank])
    return orthonormalize(columns)


def _as_entries(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices and their phases. For a real channel each is real or imaginary, which saves time."""
    sites = len(basis).bit_length() // 4
    entries = _site_by_site(basis, _TO_PAULI.T, sites)[np.argsort(_interleaved(sites))]
    phases = np.sign(entries[np.abs(entries).argmax(axis=0), range(entries.shape[1])])
    turned = entries / phases
    turned = turned.real if np.abs(turned.imag).max() < 1e-9 * np.abs(turned).max() else turned
    return np.ascontiguousarray(turned.T).reshape(-1, 4**sites, 4**sites), phases


def _peel(basis: np.ndarray, mirrored: bool = False) -> list[np.ndarray]:
    """A wing's basis as tensors (outer, 16, inner), from its far end inward."""
    sites = len(basis).bit_length() // 4
    if mirrored:
        basis = basis.reshape(*(16,) * sites, -1).transpose(*reversed(range(sites)), sites)
    return [
        *(np.eye(16 ** (k + 1)).reshape(16**k, 16, -1) for k in range(sites - 1)),
        basis.reshape(16 ** (sites - 1), 16, -1),
    ]


def _canonical(tensors: list[np.ndarray]) -> GateMPO:
    """Sort and truncate every bond, leaving isometries that point left, as zipping needs."""
    for k in range(len(tensors) - 1):
        matrix = tensors[k].reshape(-1, tensors[k].shape[2])
        isometry = orthonormalize(matrix)
        tensors[k] = isometry.reshape(len(tensors[k]), 16, -1)
        tensors[k + 1] = np.tensordot(isometry.T @ matrix, tensors[k + 1], 1)
    spectra = []
    for k in range(len(tensors) - 1, 0, -1):
        left, values, right = svd(tensors[k].reshape(len(tensors[k]), -1))
        kept = int(np.sum(values > SMALLEST_CUTOFF * values[0]))
        tensors[k] = right[:kept].reshape(kept, 16, -1)
        tensors[k - 1] = tensors[k - 1] @ (left[:, :kept] * values[:kept])
        spectra.append(values[:kept] / values[0])
    shaped = [t.reshape(len(t), 4, 4, -1) / (LETTER_WEIGHTS * _TYPICAL)[:, None] for t in tensors]
    return GateMPO(shaped, spectra[::-1])
