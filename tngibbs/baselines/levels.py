"""H's levels and its Gibbs matrix, to rounding, by whichever method is quicker."""

from typing import NamedTuple

import numpy as np

from tngibbs.models.hamiltonian import Hamiltonian, boltzmann_weights
from tngibbs.models.spectrum import diagonalize, function_of

_FEWEST_SITES_EXPANDED = 11  # on fewer, diagonalizing takes less time than importing numba


class Levels(NamedTuple):
    """Each of the `energies` stands for some number of states, each with that level's `chance`."""

    energies: np.ndarray
    multiplicities: np.ndarray
    chances: np.ndarray
    gibbs_matrix: np.ndarray | None


def thermal_levels(hamiltonian: Hamiltonian, beta: float, with_matrix: bool) -> Levels:
    """For H without its constant. The levels are good for thermal sums at this β alone."""
    if hamiltonian.sites >= _FEWEST_SITES_EXPANDED:
        from tngibbs.baselines.expansion import Expansion  # it imports numba

        expansion = Expansion(hamiltonian, beta)
        if expansion.is_quicker:
            energies, multiplicities = expansion.levels()
            chances = boltzmann_weights(energies, beta)
            chances /= chances @ multiplicities
            matrix = expansion.gibbs_matrix() if with_matrix else None
            return Levels(energies, multiplicities, chances, matrix)
    blocks = diagonalize(hamiltonian, with_matrix)
    energies = np.concatenate([block.energies for block in blocks])
    chances = boltzmann_weights(energies, beta)
    matrix = function_of(blocks, chances) if with_matrix else None
    return Levels(energies, np.ones(len(energies)), chances, matrix)
