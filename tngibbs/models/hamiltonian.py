"""Local Hamiltonians, as real sums of Pauli strings on a lattice."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tngibbs.errors import InputError
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import (
    LETTERS,
    PauliString,
    from_packed,
    multiply,
    pack,
    parse_pauli,
    sparse_matrix,
)

Coefficient = float | Sequence[float]
"""One value for every placement of a term, or one value each."""

NAMED_MODELS: dict[str, dict[str, float]] = {
    "mixed_field_ising": {"J": 1.0, "g": (math.sqrt(5) + 5) / 8, "h": (math.sqrt(5) + 1) / 4},
    "transverse_field_ising": {"J": 1.0, "g": 0.6},
    "xxz": {"J": 1.0, "delta": 0.6},
}
"""Each model's parameters, at the values of the paper's chains."""


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = Σ terms[P] · P. The empty string holds a constant."""

    lattice: Lattice
    terms: Mapping[PauliString, float]

    @property
    def sites(self) -> int:
        return self.lattice.sites

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @cached_property
    def without_constant(self) -> "Hamiltonian":
        """Differences of energies are taken with this, so that a large constant costs no digits."""
        if () not in self.terms:
            return self
        return Hamiltonian(self.lattice, {s: value for s, value in self.terms.items() if s})

    @cached_property
    def energy_scale(self) -> float:
        """No state's energy density lies further than this from that of infinite temperature."""
        return sum(abs(value) for string, value in self.terms.items() if string) / self.sites

    @cached_property
    def touching(self) -> list[list[PauliString]]:
        """For each site, the strings that act on it."""
        found: list[list[PauliString]] = [[] for _ in range(self.sites)]
        for string in self.terms:
            for site, _ in string:
                found[site].append(string)
        return found

    @cached_property
    def squared(self) -> "Hamiltonian":
        """The square of H without its constant. Its size is quadratic in the number of terms."""
        terms = [(string, value) for string, value in self.terms.items() if string]
        square: dict[PauliString, float] = defaultdict(float)
        for (first, a), (second, b) in itertools.product(terms, repeat=2):
            phase, string = multiply(first, second)
            if phase.real:
                square[string] += phase.real * a * b
        return Hamiltonian(self.lattice, dict(square))

    def inside(self, sites: Sequence[int]) -> dict[PauliString, float]:
        """The terms that lie wholly in `sites`, which are renumbered 0, 1, ... in that order."""
        local = {site: index for index, site in enumerate(sites)}
        return {
            tuple(sorted((local[site], letter) for site, letter in string)): self.terms[string]
            for first in sites
            for string in self.touching[first]
            if string[0][0] == first and all(site in local for site, _ in string)
        }


def boltzmann_weights(energies: np.ndarray, beta: float) -> np.ndarray:
    weights = np.exp(-beta * (energies - energies.min()))
    return weights / weights.sum()


def gibbs_matrix(terms: Mapping[PauliString, float], sites: int, beta: float) -> np.ndarray:
    """exp(−βH) / Z of a few sites. A constant is left out, since it would only cost digits."""
    varying = {string: value for string, value in terms.items() if string}
    energies, basis = np.linalg.eigh(sparse_matrix(varying, sites).toarray())
    return (basis * boltzmann_weights(energies, beta)) @ basis.conj().T


def gibbs_values(terms: Mapping[PauliString, float], sites: int, beta: float) -> np.ndarray:
    """The same state as the value of every Pauli string, with one axis of letters for each site."""
    values = from_packed(pack(gibbs_matrix(terms, sites, beta))[None]).reshape((4,) * sites)
    return values / values.flat[0]


def named_terms(name: str, parameters: Mapping[str, Coefficient]) -> dict[str, Coefficient]:
    """The term table of one of `NAMED_MODELS`."""
    coupling = parameters["J"]
    if name != "xxz":
        return {"zz": coupling, "x": parameters["g"], "z": parameters.get("h", 0.0)}
    delta = parameters["delta"]
    count = max((len(v) for v in (coupling, delta) if isinstance(v, Sequence)), default=0)
    zz = [
        a * b
        for a, b in zip(
            _spread("J", coupling, count or 1), _spread("delta", delta, count or 1), strict=True
        )
    ]
    return {"xx": coupling, "yy": coupling, "zz": zz if count else zz[0]}


def build_hamiltonian(
    lattice: Lattice, table: Mapping[str, Coefficient], spin: bool = True
) -> Hamiltonian:
    """Place a table such as {"zz": 1.0, "x": 0.6, "Z0 Z2": 0.1} on the lattice.

    With `spin`, each letter stands for half its Pauli matrix.
    """
    terms: dict[PauliString, float] = defaultdict(float)
    for key, coefficient in table.items():
        strings = _placements(key, lattice)
        for string, value in zip(strings, _spread(key, coefficient, len(strings)), strict=True):
            terms[string] += value * (0.5 ** len(string) if spin else 1.0)
    return Hamiltonian(lattice, {string: value for string, value in terms.items() if value})


def _spread(key: str, coefficient: Coefficient, count: int) -> Sequence[float]:
    if not isinstance(coefficient, Sequence):
        return [coefficient] * count
    if len(coefficient) != count:
        raise InputError(
            f"model: '{key}' has {len(coefficient)} coefficients for {count} places on the "
            f"lattice. Give one number, or a list of {count}."
        )
    return coefficient


def _placements(key: str, lattice: Lattice) -> list[PauliString]:
    pattern = key.strip().upper()
    if pattern == "CONSTANT":
        return [()]
    if not re.fullmatch("[XYZ]([IXYZ]*[XYZ])?", pattern):
        if re.search("[0-9]", pattern):
            return [parse_pauli(key, lattice.sites)]
        raise InputError(
            f"model.terms: '{key}' is not a term. Use the letters x, y and z, either as a pattern "
            "for every site or bond ('x', 'zz') or with sites ('Z3 Z4')."
        )
    letters = [LETTERS.index(letter) for letter in pattern]
    return [
        tuple(sorted(pair for pair in zip(sites, letters, strict=True) if pair[1]))
        for sites in _runs(key, len(letters), lattice)
    ]


def _runs(key: str, length: int, lattice: Lattice) -> Sequence[tuple[int, ...]]:
    """Every site, every bond, or every run of `length` sites along a chain."""
    if length == 1:
        return [(site,) for site in range(lattice.sites)]
    if length == 2:
        return lattice.bonds
    if lattice.kind != "chain" or length > lattice.sites:
        raise InputError(
            f"model.terms: the pattern '{key}' needs a chain of at least {length} sites. "
            "On other lattices, list each such term with its sites, as in 'Z0 X1 Z2'."
        )
    starts = lattice.sites if lattice.periodic[0] else lattice.sites - length + 1
    return [tuple((start + i) % lattice.sites for i in range(length)) for start in range(starts)]
