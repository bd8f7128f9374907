"""Monte Carlo on a finite lattice: how long it runs, and its values with their standard errors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tngibbs.baselines.answer import Effort, needs_energy_only
from tngibbs.baselines.monte_carlo.chains import BLOCKS, CHAINS, Chains
from tngibbs.baselines.monte_carlo.couplings import Couplings, read_couplings
from tngibbs.baselines.monte_carlo.estimators import Estimators
from tngibbs.baselines.monte_carlo.vertices import build_vertices
from tngibbs.errors import ComputationError
from tngibbs.models.observables import Observables, combine
from tngibbs.models.samples import jackknife

# The work of a sweep is the number of its sites and proposed vertices, and a fixed overhead.
_SWEEP_OVERHEAD = 30
_USUAL_WORK = 1e8  # of a whole run: a few seconds
_LARGEST_SWEEP = 1e7  # beyond this, the shortest run takes about half an hour
_SHORTEST_BLOCK = 16  # sweeps; clusters need about as many to forget their start
_UNSEEN_EVENTS = 3  # one run in twenty sees none where this many are due
_EXTRA_DOUBLINGS = 2  # of the usual run, for chains that have not converged


@dataclass(frozen=True)
class Estimate:
    """`final` and `stderr` have the same layout."""

    final: dict[str, Any]
    stderr: dict[str, Any]
    sweeps: int
    warnings: list[str]


def sample(observables: Observables, effort: Effort) -> Estimate:
    """Double the chains' length until the tolerance is met, or the sweeps are spent."""
    couplings = read_couplings(observables.hamiltonian)
    vertices, estimators = build_vertices(couplings), Estimators(observables, couplings)
    work = couplings.sites + observables.beta * vertices.rate + _SWEEP_OVERHEAD
    if work > _LARGEST_SWEEP:
        raise ComputationError(
            "Monte Carlo would take too long. Lower sampler.beta, or model.size."
        )
    planned = effort.sweeps or _USUAL_WORK / work
    block_sweeps, doublings = _plan_blocks(planned)
    extra = 0 if effort.sweeps else _EXTRA_DOUBLINGS
    wanted_error = effort.tolerance * observables.energy_scale

    chains = Chains(vertices, estimators, observables.beta, effort.seed, block_sweeps)
    for done in range(doublings + extra + 1):
        if done:
            chains.double()
        symptom = chains.unconverged(every_string=not needs_energy_only(observables))
        # An error of 0 means that nothing has moved yet, and not that the result is exact.
        precise = 0 < chains.energy_error() < wanted_error
        if not symptom and (precise or done >= doublings):
            break

    final, stderr = jackknife(observables, estimators.strings, chains.means())
    for key, least in _resolution(observables, couplings, chains.measured_sweeps).items():
        if key in stderr:
            stderr[key] = combine([stderr[key]], lambda e, least=least: np.maximum(e[0], least))
    warnings = []
    if symptom:
        warnings.append(
            f"The Monte Carlo chains on {observables.hamiltonian.lattice.describe()} have not "
            f"converged in {chains.sweeps} sweeps: {symptom}. The errors may be too small. "
            "Raise baseline.sweeps."
        )
    return Estimate(final, stderr, chains.sweeps, warnings)


def _plan_blocks(sweeps: float) -> tuple[int, int]:
    """The first length of a block, and the doublings after which there are at least `sweeps`."""
    last = max(_SHORTEST_BLOCK, sweeps / (CHAINS * BLOCKS))
    doublings = int(math.log2(last / _SHORTEST_BLOCK))
    return math.ceil(last / 2**doublings), doublings


def _resolution(observables: Observables, couplings: Couplings, sweeps: int) -> dict[str, float]:
    """The least error of each observable: what events too rare to have been seen could add.

    An unseen excitation changes a string by about 1 / sweeps. An unseen kink of a term c·P changes
    ⟨P⟩ by 1 / (β c sweeps), but |⟨X⟩| never exceeds β c, nor ⟨XX⟩ about β times the largest c.
    """
    beta, scale = observables.beta, observables.energy_scale
    rate = _UNSEEN_EVENTS / sweeps
    fields = beta * np.abs(list(couplings.x.values()))
    exchanges = beta * np.abs(list(couplings.xy.values()))
    ceiling = min(1.0, max(fields.max(initial=0.0), exchanges.max(initial=0.0)))
    spin = rate + np.minimum(rate / fields, fields).max(initial=0.0)
    pair = rate + np.minimum(rate / exchanges, ceiling).max(initial=0.0)
    site_energy = rate * scale + min(rate / beta, ceiling * scale)
    energy = rate * scale + min(rate / (beta * couplings.sites), ceiling * scale)
    return {
        "energy_density": energy,
        "specific_heat": beta * energy * max(1.0, beta * scale),
        "magnetization": spin,
        "correlator": rate,
        "profile": max(spin, site_energy),
        "paulis": max(spin, pair),
    }
