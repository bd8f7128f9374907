"""A ring's whole cooling curve from about a hundred gates, where its 500 steps hold 6,000.

The paper applies the sites' channels G_a in "an arbitrary but fixed order". Here a step is
exp(Σ_a log G_a), which favours no order. It differs from a sweep by commutators of the gates, and
`curves.py` measures that difference. In return, ρ keeps every symmetry of the ring:

- One number stands for each orbit of ρ's entries under translation, reflection, transposition and,
  if the model has it, the flip of all spins.
- The sum over the sites is one gate, followed by the mean over each orbit.
- The exponential is taken in a Krylov space, which gives every time at once.

Nothing is truncated. The model must be real and uniform, and the start is the fully mixed state.
"""

import warnings
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

import tngibbs

TOLERANCE = 2e-6
"""The Krylov space grows until its last `_WATCHED` vectors change no value by more than this."""

_WATCHED = 3
_MOST_VECTORS = 200
_ENTRIES_AT_ONCE = 2**15  # so that a gate's temporaries stay in the processor's cache
_WIDEST_MATRIX = 8  # a patch up to this dimension has its logarithm taken exactly


@dataclass(frozen=True)
class Evolution:
    """`correlator[step][distance]` is the connected ⟨SᶻSᶻ⟩, from distance 0 to half of the ring."""

    energy_density: list[float]
    correlator: list[list[float]]
    krylov_error: float
    krylov_vectors: int

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def symmetric_evolution(spec: tngibbs.Spec) -> Evolution:
    """The values after each of the spec's steps, with the circuits averaged."""
    ring = SymmetricRing(spec)
    basis = np.empty((_MOST_VECTORS + 1, len(ring.mixed)))
    projected = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    norm = np.linalg.norm(ring.mixed)
    basis[0] = ring.mixed / norm
    readings, estimates = [], []
    for count in range(1, _MOST_VECTORS + 1):
        readings.append(norm * ring.measure(basis[count - 1]))
        image = ring.generator(basis[count - 1])
        for _ in range(2):  # the second pass removes the rounding errors of the first
            overlaps = basis[:count] @ image
            image -= overlaps @ basis[:count]
            projected[:count, count - 1] += overlaps
        estimates.append(_powers(projected[:count, :count], spec.protocol.steps) @ readings)
        remainder = np.linalg.norm(image)
        error = np.ptp(estimates[-1 - _WATCHED :], axis=0).max() if count > _WATCHED else np.inf
        if remainder < 1e-12:  # a small ring has run out of directions
            error = 0.0
        if error < TOLERANCE:
            energy, spin, pairs = np.split(estimates[-1], [1, 2], axis=1)
            return Evolution(energy[:, 0].tolist(), (pairs - spin**2).tolist(), float(error), count)
        projected[count, count - 1] = remainder
        basis[count] = image / remainder
    raise RuntimeError(f"{_MOST_VECTORS} Krylov vectors left an error of {error:.1e}.")


def _powers(generator: np.ndarray, steps: int) -> np.ndarray:
    """exp(k · generator) on the first basis vector, for k = 0 to `steps`."""
    step, vectors = scipy.linalg.expm(generator), [np.eye(len(generator))[0]]
    for _ in range(steps):
        vectors.append(step @ vectors[-1])
    return np.array(vectors)


class SymmetricRing:
    """A vector holds each orbit's entry times the root of its size, so that it has ρ's 2-norm."""

    def __init__(self, spec: tngibbs.Spec) -> None:
        sampler = tngibbs.GibbsSampler(spec)
        self._sites = sampler.sites
        self._kraus = _kraus_operators(sampler)
        self._site_energy = _site_energy(spec)
        flips = np.allclose(self._site_energy, self._site_energy[::-1, ::-1], rtol=0, atol=1e-14)
        self._orbit, sizes = _orbits(self._sites, flips)
        self._roots = np.sqrt(sizes)

        # The gate acts on one block of ρ for each ket and bra of the other sites. Blocks that a
        # symmetry of the gate relates are computed once.
        width = self._kraus.shape[-1]
        others = self._sites - (width.bit_length() - 1)
        first = _first_of_orbit(others, flips, shifts=1)
        chosen, self._copies = np.unique(first, return_counts=True)
        kets, bras = np.divmod(chosen, 2**others)
        blocks = self._orbit.reshape(width, 2**others, width, 2**others)
        self._blocks = blocks[:, kets, :, bras].astype(np.intp)

        self._logarithm = None
        if width <= _WIDEST_MATRIX:
            self._logarithm = scipy.linalg.logm(sum(np.kron(k, k) for k in self._kraus)).real
        self.mixed = np.zeros(len(sizes))
        self.mixed[self._orbit.diagonal()] = 2.0**-self._sites
        self.mixed *= self._roots

    def generator(self, vector: np.ndarray) -> np.ndarray:
        """Σ_a log G_a."""
        entries, images = vector / self._roots, np.empty(self._blocks.shape)
        count = max(1, _ENTRIES_AT_ONCE // self._blocks[0].size)
        for start in range(0, len(images), count):
            part = slice(start, start + count)
            images[part] = self._log_of_gate(entries.take(self._blocks[part]))
            images[part] *= self._copies[part, None, None]
        return self._sites * np.bincount(self._blocks.ravel(), images.ravel()) / self._roots

    def _log_of_gate(self, blocks: np.ndarray) -> np.ndarray:
        """On a wide patch, log(1 + A) ≈ A − A²/2. The next term is part of the measured error."""
        if self._logarithm is not None:
            return (blocks.reshape(len(blocks), -1) @ self._logarithm.T).reshape(blocks.shape)
        change = self._gate(blocks) - blocks
        return change - (self._gate(change) - change) / 2

    def _gate(self, blocks: np.ndarray) -> np.ndarray:
        """Σ K X Kᵀ for each block X, in two products."""
        count, width, _ = blocks.shape
        halves = blocks.reshape(-1, width) @ self._kraus.reshape(-1, width).T
        return self._kraus.transpose(1, 2, 0).reshape(width, -1) @ halves.reshape(count, -1, width)

    def measure(self, vector: np.ndarray) -> np.ndarray:
        """The energy density, ⟨Sᶻ⟩, and ⟨SᶻSᶻ⟩ at each distance."""
        entries, sites = vector / self._roots, self._sites
        others = 2 ** (sites - 3)
        three_sites = entries[self._orbit.reshape(8, others, 8, others).diagonal(0, 1, 3)].sum(-1)
        spins = 0.5 - (np.arange(2**sites) >> np.arange(sites // 2 + 1)[:, None] & 1)
        weighted = entries[self._orbit.diagonal()] * spins[0]
        energy = np.vdot(three_sites, self._site_energy)
        return np.array([energy, weighted.sum(), *spins @ weighted])


def _in_ring_order(matrices: np.ndarray, sites: tuple[int, ...]) -> np.ndarray:
    order = np.argsort(sites)
    tensor = matrices.reshape(-1, *(2, 2) * len(sites))
    return tensor.transpose(0, *order + 1, *order + 1 + len(sites)).reshape(matrices.shape)


def _kraus_operators(sampler: tngibbs.GibbsSampler) -> np.ndarray:
    """Those of the mean gadget whose patch starts at site 0, without their global phases."""
    centre = sampler.spec.sampler.radius % sampler.sites
    gadgets = [sampler.gadget(centre, coupling) for coupling in range(3)]
    operators = np.concatenate([gadget.kraus_operators for gadget in gadgets]) / 3**0.5
    operators = np.array([k / np.sign(k.flat[abs(k).argmax()]) for k in operators])
    if abs(operators.imag).max() > 1e-12:
        raise ValueError("The symmetric ring needs a real Hamiltonian.")
    return _in_ring_order(operators.real, gadgets[0].sites)


def _site_energy(spec: tngibbs.Spec) -> np.ndarray:
    """On three sites. A patch of radius 1 has two bonds and three fields: one field too many."""
    with warnings.catch_warnings(action="ignore", category=tngibbs.AccuracyWarning):  # none is run
        samplers = [tngibbs.GibbsSampler(spec.updated({"sampler.radius": r})) for r in (1, 0)]
    wide, narrow = (sampler.patch(1) for sampler in samplers)
    twice = wide.hamiltonian - np.kron(narrow.hamiltonian, np.eye(4))
    return _in_ring_order(twice.real, wide.sites) / 2


def _first_of_orbit(sites: int, flips: bool, shifts: int) -> np.ndarray:
    """For each [ket, bra], the least flat index among its images under the symmetries."""
    dimension = 2**sites
    states = np.arange(dimension, dtype=np.int32).reshape((2,) * sites)
    first = np.full((dimension, dimension), dimension**2, dtype=np.int32)
    for shift in range(shifts):
        shifted = states.transpose(np.roll(np.arange(sites), shift))
        for image in (shifted.ravel(), shifted.T.ravel()):
            for moved in (image, image[::-1]) if flips else (image,):
                np.minimum(first, dimension * moved[:, None] + moved, out=first)
    return np.minimum(first, first.T)


@cache
def _orbits(sites: int, flips: bool) -> tuple[np.ndarray, np.ndarray]:
    """The number of each entry's orbit, and the size of each orbit."""
    first = _first_of_orbit(sites, flips, shifts=sites)
    sizes = np.bincount(first.ravel())
    numbers = np.cumsum(sizes > 0, dtype=np.int32) - 1
    return numbers[first], sizes[sizes > 0]
