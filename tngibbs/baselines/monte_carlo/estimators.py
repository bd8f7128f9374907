"""How each Pauli string's value follows from the sampled world lines.

A string of Zs is averaged over imaginary time. An off-diagonal term c·P of H makes kinks in the
world lines, and c⟨P⟩ = −⟨its kinks⟩ / β. Many other strings vanish by symmetry. The rest would
need world lines that do not close, and are not measured.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tngibbs.baselines.monte_carlo.couplings import Couplings
from tngibbs.baselines.monte_carlo.vertices import links_of
from tngibbs.models.observables import Observables
from tngibbs.models.paulis import PauliString, X, Y, Z


class ZStrings(NamedTuple):
    """The strings of Zs to follow. A site's are `members[starts[site] : starts[site + 1]]`."""

    coefficients: np.ndarray  # in H; 0 for a string that is only measured
    starts: np.ndarray
    members: np.ndarray


class Estimators:
    """Turns the sweeps' averages into the values of `strings`, followed by ⟨H²⟩.

    Those averages are the strings of Zs, then the kinks on each link, then H² without its constant.
    """

    def __init__(self, observables: Observables, couplings: Couplings) -> None:
        self.strings = observables.strings(square=False)
        terms = observables.hamiltonian.terms
        diagonal = [string for string in self.strings if _is_diagonal(string)]
        self.z_strings = _index_by_site(diagonal, observables)
        column_of_string = {string: column for column, string in enumerate(diagonal)}
        column_of_link = {link: len(diagonal) + k for k, link in enumerate(links_of(couplings))}
        self.averages = len(diagonal) + len(column_of_link) + 1

        self._columns = np.full(len(self.strings) + 1, self.averages - 1)
        self._factors = np.ones(len(self.strings) + 1)
        for index, string in enumerate(self.strings):
            if _vanishes(string, couplings):
                self._factors[index] = 0.0
            elif _is_diagonal(string):
                self._columns[index] = column_of_string[string]
            else:
                sharing = 1 if len(string) == 1 else 2  # XX and YY make their kinks together
                self._columns[index] = column_of_link[string[0][0], string[-1][0]]
                self._factors[index] = -1 / (observables.beta * sharing * terms[string])
        self.energy_density = np.array([*(terms.get(s, 0.0) for s in self.strings), 0.0])
        self.energy_density /= couplings.sites

    def values(self, averages: np.ndarray) -> np.ndarray:
        return averages[self._columns] * self._factors


def unmeasured(observables: Observables, couplings: Couplings) -> list[str]:
    """The labels of the Pauli strings that have no estimator."""
    return [
        label
        for label, string in observables.paulis.items()
        if not _is_diagonal(string)
        and not _vanishes(string, couplings)
        and string not in observables.hamiltonian.terms
    ]


def _is_diagonal(string: PauliString) -> bool:
    return all(letter == Z for _, letter in string)


def _vanishes(string: PauliString, couplings: Couplings) -> bool:
    """Whether a symmetry of H reverses the string's sign."""
    letters = [letter for _, letter in string]
    flipped = [site for site, letter in string if letter != Z]
    if letters.count(Y) % 2:  # H is real
        return True
    if not couplings.z and (len(letters) - letters.count(X)) % 2:  # all spins may be reversed
        return True
    if couplings.xy:  # the total Z is conserved
        return len(flipped) % 2 == 1
    return any(site not in couplings.x for site in flipped)  # that site's Z is conserved


def _index_by_site(strings: Sequence[PauliString], observables: Observables) -> ZStrings:
    hamiltonian = observables.hamiltonian
    on_site: list[list[int]] = [[] for _ in range(hamiltonian.sites)]
    for index, string in enumerate(strings):
        for site, _ in string:
            on_site[site].append(index)
    return ZStrings(
        coefficients=np.array([hamiltonian.terms.get(s, 0.0) for s in strings], dtype=float),
        starts=np.cumsum([0, *map(len, on_site)]),
        members=np.array([index for row in on_site for index in row], dtype=np.int64),
    )
