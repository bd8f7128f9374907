"""Functions of one letter summed over all sites. As Pauli strings they have n² or n⁴ terms.

So a trajectory records their values directly, from its distribution over that letter's outcomes.
"""

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np
from scipy.special import comb

from tngibbs.models.paulis import PauliString, pair


class SpinSum(ABC):
    """Its `size` values are linear in the state. Arrays may have leading axes, such as samples."""

    letter: int

    @property
    @abstractmethod
    def size(self) -> int: ...

    def is_same_as(self, other: "SpinSum") -> bool:
        """Whether both are of one kind, with the same letter and coefficients."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=False)
        return type(self) is type(other) and all(a is b or np.array_equal(a, b) for a, b in pairs)

    @abstractmethod
    def strings(self) -> list[PauliString]:
        """Those that it is a sum of."""

    @abstractmethod
    def of_strings(self, values: np.ndarray) -> np.ndarray:
        """From the values of `strings`."""

    @abstractmethod
    def of_distribution(self, probabilities: np.ndarray) -> np.ndarray:
        """From the chances of the 2^n outcomes, where a bit 0 is +1 and site 0 is the first bit."""

    @abstractmethod
    def of_product(self, means: np.ndarray) -> np.ndarray:
        """In a product state, from ⟨P⟩ on every site. A spin configuration is one."""


@dataclass(frozen=True, eq=False)
class Moments(SpinSum):
    """⟨M^k⟩ for k = 1 to `order`, with M = Σ_a weights[a] P_a."""

    letter: int
    weights: np.ndarray
    order: int

    @property
    def size(self) -> int:
        return self.order

    def strings(self) -> list[PauliString]:
        return _expansion(self.letter, tuple(self.weights), self.order)[0]

    def of_strings(self, values: np.ndarray) -> np.ndarray:
        return values @ _expansion(self.letter, tuple(self.weights), self.order)[1]

    def of_distribution(self, probabilities: np.ndarray) -> np.ndarray:
        totals = reduce(np.add.outer, [np.array([w, -w]) for w in self.weights]).ravel()
        return np.stack([probabilities @ totals**k for k in range(1, self.order + 1)], axis=-1)

    def of_product(self, means: np.ndarray) -> np.ndarray:
        found = np.zeros((*means.shape[:-1], self.order + 1))
        found[..., 0] = 1
        for site, weight in enumerate(self.weights):
            even, odd = one_more_spin(weight, self.order)
            found = found @ even.T + means[..., site, None] * (found @ odd.T)
        return found[..., 1:]


@dataclass(frozen=True, eq=False)
class FourierPower(SpinSum):
    """⟨|Σ_a phases[q, a] P_a|²⟩ for each row q."""

    letter: int
    phases: np.ndarray

    @property
    def size(self) -> int:
        return len(self.phases)

    def strings(self) -> list[PauliString]:
        pairs = itertools.combinations(range(self.phases.shape[1]), 2)
        return [pair(a, self.letter, b, self.letter) for a, b in pairs]

    def of_strings(self, values: np.ndarray) -> np.ndarray:
        sites = self.phases.shape[1]
        upper = np.zeros((*values.shape[:-1], sites, sites))
        upper[..., *np.triu_indices(sites, 1)] = values
        return self.of_pairs(upper + upper.swapaxes(-1, -2) + np.eye(sites))

    def of_pairs(self, pairs: np.ndarray) -> np.ndarray:
        """From the matrix ⟨P_a P_b⟩."""
        cosines, sines = self.phases.real, self.phases.imag
        return np.vecdot(cosines @ pairs, cosines) + np.vecdot(sines @ pairs, sines)

    def of_distribution(self, probabilities: np.ndarray) -> np.ndarray:
        """The sites are halved, so that no table has more than √(2^n) rows."""
        sites = self.phases.shape[1]
        first, second = _outcomes(sites // 2), _outcomes(sites - sites // 2)
        joint = probabilities.reshape(*probabilities.shape[:-1], len(first), len(second))
        within_first = first.T @ (joint.sum(axis=-1)[..., None] * first)
        within_second = second.T @ (joint.sum(axis=-2)[..., None] * second)
        across = first.T @ joint @ second
        blocks = [[within_first, across], [across.swapaxes(-1, -2), within_second]]
        return self.of_pairs(np.block(blocks))

    def of_product(self, means: np.ndarray) -> np.ndarray:
        return np.abs(means @ self.phases.T) ** 2 + (1 - means**2) @ np.abs(self.phases.T) ** 2


def one_more_spin(weight: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Matrices with (M + wP)^k = Σ_j (even[k, j] + odd[k, j] P) M^j, since P² = 1."""
    binomials, powers = _binomials(order)
    terms = binomials * weight**powers
    return terms * (1 - powers % 2), terms * (powers % 2)


@cache
def _binomials(order: int) -> tuple[np.ndarray, np.ndarray]:
    k, j = np.indices((order + 1, order + 1))
    return comb(k, j), np.maximum(k - j, 0)


def _outcomes(sites: int) -> np.ndarray:
    """±1 as [outcome, site]."""
    return 1.0 - 2 * ((np.arange(2**sites)[:, None] >> np.arange(sites)[::-1]) & 1)


@lru_cache(maxsize=4)
def _expansion(
    letter: int, weights: tuple[float, ...], order: int
) -> tuple[list[PauliString], np.ndarray]:
    """The strings in M to M^order, and their coefficients as [string, power]."""
    powers: list[dict[frozenset[int], float]] = [{frozenset(): 1.0}]
    for _ in range(order):
        powers.append(defaultdict(float))
        for sites, coefficient in powers[-2].items():
            for site in np.flatnonzero(weights).tolist():
                powers[-1][sites ^ {site}] += coefficient * weights[site]
    supports = list(dict.fromkeys(sites for power in powers for sites in power))
    coefficients = [[power.get(sites, 0.0) for power in powers[1:]] for sites in supports]
    strings = [tuple((site, letter) for site in sorted(sites)) for sites in supports]
    return strings, np.array(coefficients)
