"""Spin correlations of free fermions, as determinants (Wick's theorem).

With the Majorana operators a_j = X_0 ⋯ X_(j−1) Z_j and b_j = X_0 ⋯ X_(j−1) Y_j,

    X_j = i a_j b_j,    Z_j Z_(j+1) = −i a_(j+1) b_j,    Y_j Y_(j+1) = −i a_j b_(j+1).

So H = Σ M_jk i a_j b_k. With M = U s Vᵀ, the Gibbs state has

    G_jk = ⟨i a_j b_k⟩ = −(U tanh βs Vᵀ)_jk.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import logsumexp

from tngibbs.baselines.answer import PairState
from tngibbs.baselines.free_fermions.modes import MOMENTA
from tngibbs.errors import ComputationError
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import PAULI, PauliString, X, Y, Z

_MOST_AMPLIFICATION = 1e4  # of rounding errors, on a ring
_LENGTHS = (128, 1024)  # over which an infinite chain's correlation is computed
_LONGEST_TAIL = 10**5  # sites, over which it may then be continued as an exponential
_DIED_OUT = 1e-14
_SAME_RATIO = 1e-13

# The phase of (Z^has_a Y^has_b X^passed) over the letter that it equals, as [letter, passed].
_HAS_A = np.array([[0, 1], [1, 0], [0, 1], [1, 0]])
_HAS_B = np.array([[0, 1], [1, 0], [1, 0], [0, 1]])
_PHASES = np.einsum(
    "lpij,lpjk,pkm,lmi->lp", PAULI[Z * _HAS_A], PAULI[Y * _HAS_B], PAULI[[0, X]], PAULI / 2
)


class Gaussian(NamedTuple):
    """An operator that obeys Wick's theorem with this G. Its trace is sign × exp(log_weight)."""

    sign: float
    log_weight: float
    g: np.ndarray


def gaussian_parts(fields: np.ndarray, bonds: np.ndarray, beta: float) -> list[Gaussian]:
    """Those that add up to the Gibbs state. There are none if they would cancel too far."""
    sites = len(fields)
    matrix = np.diag(fields) - np.diag(bonds[: sites - 1], -1)
    if len(bonds) < sites or not beta:
        left, modes, right = scipy.linalg.svd(matrix, lapack_driver="gesvd")
        return [Gaussian(1.0, 0.0, -(left * np.tanh(beta * modes)) @ right)]

    # On a ring, the last bond's sign is the parity P = ∏ X, which (1 ± P)/2 projects on.
    parts = []
    for parity in (1.0, -1.0):
        matrix[0, -1] = parity * bonds[-1]
        left, modes, right = scipy.linalg.svd(matrix, lapack_driver="gesvd")
        tanh, log_cosh = np.tanh(beta * modes), np.logaddexp(beta * modes, -beta * modes)
        if tanh[-2] * _MOST_AMPLIFICATION <= tanh[0]:
            return []
        parts.append(Gaussian(1.0, log_cosh.sum(), -(left * tanh) @ right))
        # P turns each cosh into a sinh. The softest may be 0, so its two levels are kept apart.
        sign = parity * np.sign(np.linalg.det(left) * np.linalg.det(right)) * (-1) ** (sites - 1)
        log_sinh = (log_cosh[:-1] + np.log(tanh[:-1])).sum()
        for level in (1.0, -1.0):
            g = (left * np.append(-1 / tanh[:-1], level)) @ right
            parts.append(Gaussian(sign * level, log_sinh - level * beta * modes[-1], g))
    logs = np.array([part.log_weight for part in parts])
    logs -= logs.max()
    log_total, sign = logsumexp(logs, b=[part.sign for part in parts], return_sign=True)
    if not (sign > 0 and log_total > -math.log(_MOST_AMPLIFICATION)):
        return []
    return [p._replace(log_weight=log - log_total) for p, log in zip(parts, logs, strict=True)]


class FermionState(PairState):
    def __init__(self, lattice: Lattice, parts: list[Gaussian]) -> None:
        self.lattice, self.sites, self._parts = lattice, lattice.sites, parts

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        return np.array([self._value(string) if string else 1.0 for string in strings])

    def _value(self, string: PauliString) -> float:
        sites, named = zip(*string, strict=True)
        if named.count(Y) % 2 or named.count(Z) % 2:  # H is real, and keeps the parity
            return 0.0
        letters = np.zeros(sites[-1] - sites[0] + 1, dtype=int)
        letters[np.subtract(sites, sites[0])] = named
        # Whether an odd number of the X strings of later Majorana operators pass each site.
        passed = np.cumsum(letters >= Y) % 2
        a, b = (sites[0] + np.flatnonzero(has[letters, passed]) for has in (_HAS_A, _HAS_B))
        if len(a) != len(b):
            return 0.0
        # From the order of the sites to the order a b a b ⋯, in which they are paired.
        swaps = np.searchsorted(b, a).sum() + len(a) * (len(a) - 1) // 2
        phase = (-1) ** swaps * (-1j) ** (len(a) % 4) / _PHASES[letters, passed].prod()
        total = 0.0
        for part in self._parts:
            sign, logarithm = np.linalg.slogdet(part.g[np.ix_(a, b)])
            total += part.sign * sign * np.exp(part.log_weight + logarithm)
        return float(phase.real * total)

    def pairs_from(self, origin: int, first: int, second: int) -> np.ndarray:
        if first != second:
            return np.zeros(self.sites)
        # A mirror exchanges the roles of a and b.
        backwards = sum(_onwards(p, p.g[origin::-1, origin::-1].T, first) for p in self._parts)
        return np.concatenate([np.flip(backwards), [1.0], self._pairs_onwards(origin, first)])

    def _pairs_onwards(self, origin: int, letter: int) -> np.ndarray:
        return np.asarray(sum(_onwards(p, p.g[origin:, origin:], letter) for p in self._parts))

    def all_pairs(self, letter: int) -> np.ndarray:
        upper = np.zeros((self.sites, self.sites))
        for origin in range(self.sites - 1):
            upper[origin, origin + 1 :] = self._pairs_onwards(origin, letter)
        return upper + upper.T + np.eye(self.sites)


class InfiniteFermionState(FermionState):
    """G depends on j − k alone. Its Fourier transform is that of M, scaled to the size tanh βs."""

    def __init__(self, lattice: Lattice, field: float, bond: float, beta: float) -> None:
        count = 2 * MOMENTA
        momenta = 2 * np.pi * (np.arange(count) + 0.5) / count
        symbol = field - bond * np.exp(-1j * momenta)
        transform = -np.exp(1j * np.angle(symbol)) * np.tanh(beta * np.abs(symbol))
        offsets = np.fft.fftfreq(count, 1 / count)
        self._by_offset = (np.fft.ifft(transform) * np.exp(1j * np.pi * offsets / count)).real
        super().__init__(lattice, [self._stretch(lattice.sites)])

    def _stretch(self, length: int) -> Gaussian:
        sites = np.arange(length)
        return Gaussian(1.0, 0.0, self._by_offset[np.subtract.outer(sites, sites)])

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        """The bond that closes the window stands for one of the line's."""
        last = self.sites - 1
        wraps = [len(s) == 2 and (s[0][0], s[1][0]) == (0, last) for s in strings]
        moved = [
            ((0, s[1][1]), (1, s[0][1])) if w else s for s, w in zip(strings, wraps, strict=True)
        ]
        return self.values_in_place(moved)

    def values_in_place(self, strings: Sequence[PauliString]) -> np.ndarray:
        return super().pauli_values(strings)

    def correlations_around(self, origin: int, letter: int) -> tuple[np.ndarray, np.ndarray]:
        mean = self._value(((0, letter),))
        for length in _LENGTHS:
            stretch = self._stretch(length)
            onwards = _with_its_tail(_onwards(stretch, stretch.g, letter) - mean**2)
            if onwards is not None:
                distances = np.arange(-len(onwards), len(onwards) + 1)
                values = np.concatenate([onwards[::-1], [1 - mean**2], onwards])
                return np.outer(distances, [1.0, 0.0]), values
        raise ComputationError(
            "The infinite chain's correlations reach too far to be summed. Lower sampler.beta, or "
            "use a finite model.size."
        )


def _onwards(part: Gaussian, g: np.ndarray, letter: int) -> np.ndarray:
    """One part's share of ⟨P_0 P_b⟩ for b from 1 up, on a stretch of the chain with this G."""
    if letter == X:
        both = g[0, 0] * np.diag(g)[1:] - g[0, 1:] * g[1:, 0]
        return part.sign * np.exp(part.log_weight) * both
    from tngibbs.baselines.free_fermions.minors import leading_minors  # numba is slow to import

    bonds = g[1:, :-1] if letter == Z else g[:-1, 1:]
    return part.sign * leading_minors(np.ascontiguousarray(-bonds), float(part.log_weight))


def _with_its_tail(values: np.ndarray) -> np.ndarray | None:
    """A correlation out to where it has died. None unless it has, or has become an exponential."""
    if np.abs(values[-4:]).max() < _DIED_OUT:
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = values[-3:] / values[-4:-1]
    if not (np.ptp(ratios) < _SAME_RATIO and abs(ratios[-1]) < 1):
        return None
    length = math.log(_DIED_OUT) / math.log(abs(ratios[-1]))
    if length > _LONGEST_TAIL:
        return None
    return np.append(values, values[-1] * ratios[-1] ** np.arange(1, math.ceil(length) + 1))
