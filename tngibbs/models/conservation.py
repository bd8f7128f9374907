"""Whether a sampler's couplings leave some quantity conserved, so that it cannot thermalize."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.paulis import PAULI, PauliString, sparse_matrix

_MOST_SITES = 12  # whose 4,096 configurations are searched in milliseconds
_ROUNDING = 1e-12


def conserves_something(hamiltonian: Hamiltonian, couplings: Sequence[np.ndarray]) -> bool:
    """Whether an operator besides the identity commutes with H and with every site's couplings.

    Couplings along two axes generate every operator, so nothing does. With one axis, such an
    operator is a function of the spins along that axis, and it exists if H does not lead from
    every configuration to every other. A large model is judged by the 12 sites at its centre.
    """
    vectors = np.einsum("cij,pji->cp", np.array(couplings), PAULI[1:]).real
    _, strengths, axes = np.linalg.svd(vectors)
    if len(strengths) > 1 and strengths[1] > _ROUNDING * strengths[0]:
        return False
    if not strengths[0]:
        return True
    sites = list(range(hamiltonian.sites))
    if len(sites) > _MOST_SITES:
        sites = list(hamiltonian.lattice.distances(hamiltonian.lattice.centre, _MOST_SITES))
        sites = sites[:_MOST_SITES]
    along_z = axes[::-1] * np.linalg.det(axes[::-1])  # a rotation, not a reflection
    elements = abs(sparse_matrix(_rotated(hamiltonian.inside(sites), along_z), len(sites)))
    classes, _ = connected_components(elements > _ROUNDING * elements.max(), directed=False)
    return bool(classes > 1)


def _rotated(terms: Mapping[PauliString, float], axes: np.ndarray) -> dict[PauliString, float]:
    """The terms in the frame whose x, y and z are the rows of `axes`."""
    turned: dict[PauliString, float] = defaultdict(float)
    for string, value in terms.items():
        choices = [
            [((site, new + 1), axes[new, old - 1]) for new in np.flatnonzero(axes[:, old - 1])]
            for site, old in string
        ]
        for factors in itertools.product(*choices):
            letters = tuple((site, int(letter)) for (site, letter), _ in factors)
            turned[letters] += value * np.prod([weight for _, weight in factors])
    return turned
