"""The Gibbs state by exact diagonalization."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from tngibbs.baselines.answer import Answer, Effort, needs_energy_only
from tngibbs.models.hamiltonian import Hamiltonian, boltzmann_weights
from tngibbs.models.observables import Observables
from tngibbs.models.paulis import PauliString, pauli_action, sparse_matrix
from tngibbs.models.state import State

MAX_SITES = 14


def memory(sites: int) -> float:
    return 64.0 * 4**sites


class ExactGibbsState(State):
    """exp(−βH) / Z. Eigenvectors cost more than the spectrum, and are found only if needed."""

    def __init__(self, observables: Observables) -> None:
        self.lattice, self.sites = observables.hamiltonian.lattice, observables.hamiltonian.sites
        matrix = sparse_matrix(observables.hamiltonian.without_constant.terms, self.sites).toarray()
        if not needs_energy_only(observables):
            self._energies, vectors = scipy.linalg.eigh(matrix, overwrite_a=True, driver="evd")
        else:
            self._energies, vectors = scipy.linalg.eigvalsh(matrix, overwrite_a=True), None
        self._weights = boltzmann_weights(self._energies, observables.beta)
        if vectors is not None:
            self._matrix = (vectors * self._weights) @ vectors.conj().T

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        rows = np.arange(len(self._matrix))
        actions = (pauli_action(string, self.sites) for string in strings)
        return np.array([(self._matrix[rows, image] @ phase).real for image, phase in actions])

    def energy(self, hamiltonian: Hamiltonian) -> float:
        return float(self._weights @ self._energies) + hamiltonian.constant

    def energy_variance(self, hamiltonian: Hamiltonian) -> float:
        return float(self._weights @ (self._energies - self._weights @ self._energies) ** 2)


def obstacle(hamiltonian: Hamiltonian) -> str | None:
    return f"it takes up to {MAX_SITES} sites" if hamiltonian.sites > MAX_SITES else None


def solve(observables: Observables, effort: Effort) -> Answer:
    final = observables.measure(ExactGibbsState(observables))
    return Answer(final, dict.fromkeys(final, 0.0))
