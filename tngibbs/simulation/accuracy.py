"""When an engine's approximations are large enough to warn about."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tngibbs.engines.base import Engine
from tngibbs.engines.truncation import ERROR_LIMIT, local_error
from tngibbs.models.observables import Observables, differences

# A cross-check may differ by what would not show in a figure. docs/engines.md lists these limits.
_ENERGY_LIMIT = 1e-3  # of the energy scale
_HEAT_LIMIT = 0.02  # of the specific heat itself
_LEAST_HEAT_LIMIT = 1e-3  # for a specific heat near 0
_OTHER_LIMIT = 5e-3
_HISTORY_LIMIT = 1e-2  # of the energy scale: a transient is always rougher than the final state

_CAUSES = {
    "bond_drift": ("drifts with the bond dimension", "engine.max_bond"),
    "contraction_error": ("depends on how the network is contracted", "engine.boundary_bond"),
}


def check_cross_checks(
    engine: Engine, observables: Observables, final: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """How far each less accurate state's observables lie from `final`, and the warnings."""
    found, warnings = {}, []
    for check, state in engine.cross_checks().items():
        found[check] = differences(final, observables.measure(state))
        if large := _too_large(found[check], final, observables.energy_scale):
            cause, setting = _CAUSES[check]
            warnings.append(f"The result {cause}: {', '.join(large)}. Raise {setting}.")
    return found, warnings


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
