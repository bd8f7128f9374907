"""The changes of a site's gadgets that keep their symmetries, and so those of the model.

The symmetries looked for are complex conjugation, and the 24 rotations of all spins at once that
map the axes onto each other. These include the spin flips, and the quarter turns that make
⟨XX⟩ = ⟨YY⟩ in the XXZ model and all three equal in the Heisenberg model.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from tngibbs.models.paulis import HADAMARD, PAULI

_TOLERANCE = 1e-9


def symmetric_directions(kraus: np.ndarray, may_permute: bool) -> np.ndarray:
    """A basis, over the real numbers, of arrays shaped like `kraus` (coupling, 2, d, d).

    With `may_permute`, a rotation may turn one coupling's gadget into another's.
    """
    size = kraus.shape[-1]
    violation = np.zeros((kraus.size, kraus.size), dtype=complex)
    for rotation in _rotations():
        on_patch = reduce(np.kron, [rotation] * (size.bit_length() - 1))
        relabelling = _relabelling(kraus, on_patch @ kraus @ on_patch.conj().T, may_permute)
        if relabelling is not None:
            action = np.kron(relabelling, np.kron(on_patch, on_patch.conj()))
            violation += 2 * np.eye(kraus.size) - action - action.conj().T
    is_real = np.isrealobj(kraus)
    values, vectors = np.linalg.eigh(violation.real if is_real else violation)
    basis = vectors[:, values < _TOLERANCE].T.reshape(-1, *kraus.shape)
    return basis if is_real else np.concatenate([basis, 1j * basis])


def _rotations() -> Iterator[np.ndarray]:
    quarter_turn = np.diag([1, 1j])
    third_turn = HADAMARD @ quarter_turn
    for thirds in range(3):
        for swap in (np.eye(2), quarter_turn):
            for flip in PAULI:
                yield np.linalg.matrix_power(third_turn, thirds) @ swap @ flip


def _relabelling(kraus: np.ndarray, rotated: np.ndarray, may_permute: bool) -> np.ndarray | None:
    """The permutation of couplings, with phases, that takes `rotated` back to `kraus`, if any."""
    couplings = len(kraus)
    matrix = np.zeros((couplings, 2, couplings, 2), dtype=complex)
    unmatched = list(range(couplings))
    for source in range(couplings):
        for target in unmatched if may_permute else [source]:
            overlaps = np.einsum("mij,mij->m", rotated[source].conj(), kraus[target])
            phases = np.exp(1j * np.angle(overlaps))
            if np.abs(phases[:, None, None] * rotated[source] - kraus[target]).max() < _TOLERANCE:
                matrix[target, :, source, :] = np.diag(phases)
                unmatched.remove(target)
                break
        else:
            return None
    return matrix.reshape(2 * couplings, 2 * couplings)
