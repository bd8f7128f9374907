"""Quantum typicality: thermal averages from random vectors cooled by exp(−βH/2)."""

import math

import numpy as np
import scipy.linalg

from tngibbs.baselines.answer import Answer, Effort
from tngibbs.errors import ComputationError
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.observables import Observables, largest_entries
from tngibbs.models.samples import jackknife, vector_samples
from tngibbs.models.vectors import VectorOperator

MAX_SITES = 22
_KRYLOV_SIZE = 30
_LONGEST_STEP = 8.0  # in units of 1/‖H‖, which this many Krylov vectors resolve to rounding
_MOST_STEPS = 2000


def obstacle(hamiltonian: Hamiltonian) -> str | None:
    return f"it takes up to {MAX_SITES} sites" if hamiltonian.sites > MAX_SITES else None


def memory(sites: int) -> float:
    return 16.0 * (_KRYLOV_SIZE + 8) * 2**sites


def solve(observables: Observables, effort: Effort) -> Answer:
    sites = observables.hamiltonian.sites
    operator = VectorOperator({s: v for s, v in observables.hamiltonian.terms.items() if s}, sites)
    steps = math.ceil(observables.beta / 2 * observables.energy_scale * sites / _LONGEST_STEP)
    if steps > _MOST_STEPS:
        raise ComputationError("Typicality would take too many steps. Lower sampler.beta.")
    count = effort.samples or min(256, max(8, 2**24 >> sites))
    logs, samples = np.zeros(count), []
    for index in range(count):
        vector = np.random.default_rng([effort.seed, index]).choice([-1.0, 1.0], 2**sites)
        for _ in range(max(1, steps)):
            vector, growth = _cool(operator, vector, observables.beta / 2 / max(1, steps))
            logs[index] += 2 * growth
        samples.append(vector_samples(observables, vector[None])[0])

    # Each vector counts with its squared norm. This is the ratio estimator, made linear.
    weights = np.exp(logs - logs.max())
    weights /= weights.mean()
    mean = weights @ np.array(samples) / count
    linear = mean + weights[:, None] * (np.array(samples) - mean)
    final, stderr = jackknife(observables, observables.strings(square=False), linear)
    effective = float(count / np.mean(weights**2))
    warnings = []
    if effective < 5:
        warnings.append(
            f"Only {effective:.1f} of the {count} random vectors carry weight, so the error is "
            "itself uncertain. Raise baseline.samples."
        )
    return Answer(final, largest_entries(stderr), {"samples": count}, warnings)


def _cool(operator: VectorOperator, vector: np.ndarray, time: float) -> tuple[np.ndarray, float]:
    """exp(−time·H) on a vector, by Lanczos: the normalized image, and the log of its growth."""
    basis, diagonal, coupling = [vector / np.linalg.norm(vector)], [], list[float]()
    while True:
        image = operator(basis[-1][None])[0]
        diagonal.append(np.vdot(basis[-1], image).real)
        image -= diagonal[-1] * basis[-1]
        if coupling:
            image -= coupling[-1] * basis[-2]
        energies, modes = scipy.linalg.eigh_tridiagonal(diagonal, coupling)
        amplitudes = modes @ (np.exp(-time * (energies - energies[0])) * modes[0])
        norm = float(np.linalg.norm(image))
        missed = time * norm * abs(amplitudes[-1]) / np.linalg.norm(amplitudes)
        if missed < 1e-10:
            break
        if len(basis) == _KRYLOV_SIZE:
            raise ComputationError("A Krylov step did not converge. Lower sampler.beta.")
        coupling.append(norm)
        basis.append(image / norm)
    result = np.asarray(sum(a * member for a, member in zip(amplitudes, basis, strict=True)))
    norm = float(np.linalg.norm(result))
    return result / norm, math.log(norm) - time * energies[0]
