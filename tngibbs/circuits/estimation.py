"""Measurement bases, and observables with error bars from the counts measured in them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tngibbs.errors import InputError
from tngibbs.models.observables import Observables
from tngibbs.models.paulis import LETTERS, PauliString, support
from tngibbs.models.samples import jackknife

_SHOT_GROUPS = 64
_FEW_CIRCUITS = 10


class Shots(NamedTuple):
    """One circuit's distinct outcomes, `bits[outcome, site]`, and how often each was seen."""

    bits: np.ndarray
    counts: np.ndarray


def group_bases(strings: Iterable[PauliString], sites: int) -> list[str]:
    """Few bases, with one letter for each site, that together measure every string."""
    bases: list[dict[int, int]] = []
    for string in strings:
        fitting = (b for b in bases if all(b.get(site, p) == p for site, p in string))
        basis = next(fitting, None)
        if basis is None:
            bases.append(basis := {})
        basis.update(string)
    return ["".join(LETTERS[b.get(site, 3)] for site in range(sites)) for b in bases or [{}]]


def estimate_observables(
    observables: Observables, bases: Sequence[str], shots: Sequence[Shots], random: bool
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """Values, standard errors and warnings. `shots` runs over the circuits, then over the bases.

    A jackknife over random circuits covers both their variance and the shot noise. Where there
    is only one distinct circuit, it runs over groups of shots instead.
    """
    circuits = [shots[start : start + len(bases)] for start in range(0, len(shots), len(bases))]
    warnings = []
    if random and len(circuits) < _FEW_CIRCUITS:
        verdict = "leave out" if len(circuits) == 1 else "give only a rough idea of"
        warnings.append(
            f"With {len(circuits)} random circuit(s), the error bars {verdict} the "
            "circuit-to-circuit variance. Raise compile.circuits."
        )
    pooled = not random or len(circuits) == 1
    if pooled:
        circuits = _regroup(circuits)

    strings = observables.strings()
    totals, tallies = np.zeros((2, len(circuits), len(strings)))
    for index, basis in enumerate(bases):
        seen = [k for k, s in enumerate(strings) if all(basis[a] == LETTERS[p] for a, p in s)]
        masks = np.zeros((len(basis), len(seen)), dtype=np.float32)
        for column, k in enumerate(seen):
            masks[list(support(strings[k])), column] = 1
        for row, circuit in enumerate(circuits):
            bits, counts = circuit[index]
            totals[row, seen] += counts @ (1 - 2 * ((bits @ masks).astype(np.int8) & 1))
            tallies[row, seen] += counts.sum()
    samples = totals / tallies
    if pooled:  # groups differ in size by a shot, and every shot must count the same
        mean = totals.sum(axis=0) / tallies.sum(axis=0)
        samples = mean + (samples - mean) * tallies / tallies.mean(axis=0)
    return *jackknife(observables, strings, samples), warnings


def _regroup(circuits: Sequence[Sequence[Shots]]) -> list[Sequence[Shots]]:
    """Pool the circuits' shots, and deal them out into independent groups of equal size."""
    pools = [
        Shots(np.concatenate([s.bits for s in same]), np.concatenate([s.counts for s in same]))
        for same in zip(*circuits, strict=True)
    ]
    groups = min(_SHOT_GROUPS, *(int(pool.counts.sum()) for pool in pools))
    if groups < 2:
        raise InputError("One shot gives no error bar. Run each circuit with more shots.")
    generator, dealt = np.random.default_rng(0), []
    for bits, counts in pools:
        outcomes = generator.permutation(np.repeat(np.arange(len(counts)), counts))
        parts = [np.unique(part, return_counts=True) for part in np.array_split(outcomes, groups)]
        dealt.append([Shots(bits[which], times) for which, times in parts])
    return list(zip(*dealt, strict=True))
