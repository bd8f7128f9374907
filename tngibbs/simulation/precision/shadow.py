"""A chain's truncation error, from a cheaper copy of the run that goes along beside it.

The shadow truncates ten times as coarsely at every step, so it gathers errors in the same way,
however slowly the sampler forgets them. Its distance from the run is almost all its own error, and
the run's is smaller by about the ratio of their truncations. experiments/beyond/precision.py tests
the constants here, which were chosen on other chains.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tngibbs.engines.base import Engine, EngineSettings
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.state import State

COARSER = 10  # the shadow's cutoff over the run's
LEAST_ERROR = 1.0  # of the energy scale, for each unit of the cutoff: two runs can agree by chance

LEAST_BOND = 16
"""The run keeps so many directions even below its cutoff, which costs next to nothing.

With fewer, it and its shadow can both drop one rare process at every step, and be wrong alike.
"""

_BOND_SHARE = 2 / 3  # of `max_bond`, so that a run at that limit still differs from its shadow
_MARGIN = 2.0  # on the proportion between error and truncation, which holds only roughly
_LARGEST_FACTOR = 3.0  # on the distance, where the two truncate almost alike
_CUTOFFS_LOST = 2.0  # the amplitude that a step discards on a site, over the cutoff
_TELLING = (3.0, 6.0)  # the shadow's loss over the run's, where it tells nothing and where enough
_UNRESOLVED = 1e-7  # an amplitude whose square is lost in the rounding of a few dozen cuts


def shadow_settings(settings: EngineSettings) -> EngineSettings:
    bond = max(1, int(_BOND_SHARE * settings.max_bond))
    cutoff = min(COARSER * settings.cutoff, 0.5)
    return replace(settings, max_bond=bond, cutoff=cutoff, least_bond=1)


@dataclass(frozen=True)
class Truncation:
    """One step's, as the cutoff that would have done as much. `by_bond` says `max_bond` did it.

    `amplitude` is what it discarded on a site, beyond rounding.
    """

    size: float
    by_bond: bool
    amplitude: float


def discarded(engine: Engine) -> float:
    return float(engine.diagnostics()["total_discarded_weight"])


def truncation_since(before: float, engine: Engine, settings: EngineSettings) -> Truncation:
    """Of the last step. `before` is what had been `discarded` until then."""
    amplitude = math.sqrt(max(0.0, discarded(engine) - before) / settings.lattice.sites)
    resolved = max(0.0, amplitude - _UNRESOLVED)
    is_full = engine.diagnostics()["max_bond"] >= settings.max_bond
    if is_full and (size := amplitude / _CUTOFFS_LOST) > settings.cutoff:
        return Truncation(size, size > _CUTOFFS_LOST * settings.cutoff, resolved)
    return Truncation(min(settings.cutoff, amplitude + _UNRESOLVED), False, resolved)


def error_factor(run: Truncation, shadow: Truncation) -> float:
    """The run's error over its distance from the shadow."""
    ratio = max(run.size / shadow.size, 1 / COARSER)
    return min(_MARGIN * ratio / (1 - ratio), _LARGEST_FACTOR) if ratio < 1 else _LARGEST_FACTOR


def shared_loss(run: Truncation, shadow: Truncation) -> float:
    """The part of the run's amplitude whose error their distance may not show.

    If few directions lie between their cutoffs, the two lose much the same, and are wrong alike.
    """
    if not run.amplitude:
        return 0.0
    return run.amplitude * float(np.interp(shadow.amplitude / run.amplitude, _TELLING, (1, 0)))


class TermDistance:
    """How far two states' energy densities lie apart, if no kind of term cancels another.

    Terms are of one kind if they have the same letters.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        terms = hamiltonian.without_constant.terms
        self._strings = list(terms)
        self._coefficients = np.array(list(terms.values())) / hamiltonian.sites
        words = [tuple(letter for _, letter in string) for string in terms]
        numbers = {word: number for number, word in enumerate(dict.fromkeys(words))}
        self._kinds = np.array([numbers[word] for word in words], dtype=int)

    def __call__(self, first: State, second: State) -> tuple[float, float]:
        """The distance, and the largest change of a term's own expectation value."""
        changes = first.pauli_values(self._strings) - second.pauli_values(self._strings)
        by_kind = np.bincount(self._kinds, self._coefficients * changes)
        return float(np.abs(by_kind).sum()), float(np.abs(changes).max(initial=0.0))
