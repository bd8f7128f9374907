"""The error that a result reports, and when it is large enough to warn about or to refuse."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tngibbs.engines.base import Engine
from tngibbs.engines.truncation import ERROR_LIMIT, local_error
from tngibbs.models.observables import Observables, differences

# A cross-check may differ by what would not show in a figure. docs/pepo.md lists these limits.
_ENERGY_LIMIT = 1e-3  # of the energy scale
_HEAT_LIMIT = 0.02  # of the specific heat itself
_LEAST_HEAT_LIMIT = 1e-3  # for a specific heat near 0
_OTHER_LIMIT = 5e-3
_HISTORY_LIMIT = 1e-2  # of the energy scale: a transient is always rougher than the final state

_PLAIN_LETTERS = 2  # an engine's `local_error` is that of a string of up to so many letters
_HEAT_TERMS = 8  # a term's correlations with its neighbours; fitted with engines/pepo/error.py

_CAUSES = {
    "bond_drift": ("drifts with the bond dimension", "engine.max_bond"),
    "contraction_error": ("depends on how the network is contracted", "engine.boundary_bond"),
}


def check_cross_checks(
    engine: Engine, observables: Observables, final: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """How far each less accurate state's observables lie from `final`, and the warnings.

    For an engine with a `local_error` this adds the `error_estimate`, and refuses what is
    unphysical.
    """
    local = engine.local_error()
    if local is not None:
        refuse_unphysical(engine, observables, final)
    found, warnings = {}, []
    for check, state in engine.cross_checks().items():
        found[check] = differences(final, observables.measure(state))
        if large := _too_large(found[check], final, observables.energy_scale):
            cause, setting = _CAUSES[check]
            warnings.append(f"The result {cause}: {', '.join(large)}. Raise {setting}.")
    if local is not None:
        sensitivities = _sensitivities(observables)
        found["error_estimate"] = {
            key: error_estimate(local * sensitivities[key], {c: found[c][key] for c in found})
            for key in final
        }
    return found, warnings


def error_estimate(truncation: float, checks: Mapping[str, float]) -> float:
    """One value's error. The drift with the bond dimension is a second view of its `truncation`."""
    return max(truncation, checks.get("bond_drift", 0.0)) + checks["contraction_error"]


def _sensitivities(observables: Observables) -> dict[str, float]:
    """How far each observable moves if every short Pauli string is off by 1."""
    scale, hamiltonian = observables.energy_scale, observables.hamiltonian
    site_scales = [
        sum(abs(hamiltonian.terms[term]) / len(term) for term in hamiltonian.touching[site])
        for site in range(hamiltonian.sites)
    ]
    letters = max([_PLAIN_LETTERS, *map(len, observables.paulis.values())])
    spin = 0.5  # S = Pauli/2
    return {
        "energy_density": scale,
        "specific_heat": _HEAT_TERMS * (observables.beta * scale) ** 2,
        "magnetization": spin,
        "correlator": spin,
        "profile": max([spin, *site_scales]),
        "paulis": 2.0 ** (letters - _PLAIN_LETTERS),  # each further letter halves a string's weight
    }


def refuse_unphysical(engine: Engine, observables: Observables, values: dict[str, Any]) -> None:
    if faults := observables.unphysical(values):
        cause, _, _ = faults[0].partition(" Raise ")  # the engine has its own remedy
        raise engine.refusal(cause)


def _too_large(found: Mapping[str, float], final: Mapping[str, Any], scale: float) -> list[str]:
    heat = abs(final.get("specific_heat", 0.0))
    limits = {
        "energy_density": _ENERGY_LIMIT * scale,
        "specific_heat": max(_LEAST_HEAT_LIMIT, _HEAT_LIMIT * heat),
    }
    return [
        f"the {key.replace('_', ' ')} by {value:.1e}"
        for key, value in found.items()
        if not value <= limits.get(key, _OTHER_LIMIT)
    ]


def gap_warnings(energies: Sequence[float]) -> list[str]:
    """`energies` is NaN at the steps that had no trustworthy value."""
    gaps = np.flatnonzero(np.isnan(energies))
    if not len(gaps):
        return []
    return [
        f"The history is null at {len(gaps)} step(s) from {gaps[0]} to {gaps[-1]}, where the state "
        "gave no trustworthy value. Later values rest on the sampler forgetting those steps, so "
        "check them with another engine."
    ]


def history_warnings(drifts: Sequence[float], energy_scale: float) -> list[str]:
    """`drifts` has each step's change with the bond dimension, or NaN where there is none."""
    measured = np.nan_to_num(drifts)
    if measured.max(initial=0.0) <= _HISTORY_LIMIT * energy_scale:
        return []
    return [
        f"The history drifts with the bond dimension, by {measured.max():.1e} at step "
        f"{measured.argmax()}, so it is unreliable, and the final state may be too, even "
        "if two bond dimensions agree on it. See history.bond_drift, and check a small lattice "
        "with the dense or trajectories engine."
    ]


def initial_warnings(lost: float) -> list[str]:
    """`lost` is the weight per site that the engine could not take from the starting state."""
    if local_error(lost) <= ERROR_LIMIT:
        return []
    return [
        f"The starting state lost a weight of {lost:.1e} per site on the way into the engine, so "
        f"early local values may be off by about {local_error(lost):.0e}. Raise engine.max_bond, "
        "and check that the state is Hermitian and positive."
    ]
