"""The size of an error in each observable, and when it is large enough to matter."""

from collections.abc import Mapping
from typing import Any

from tngibbs.models.observables import largest_entries

Sizes = dict[str, float]
"""By observable, the largest entry. A profile's energies have units, so they are apart."""

PROFILE_ENERGY = "profile's energy"

_ENERGY_SHARE = 8e-3
"""Of the Gibbs energy, counted from that of infinite temperature. It lies midway, as a ratio,
between the 0.3% that must pass in silence and the 2% that must not."""

_LEAST_ENERGY = 1e-5  # of the energy scale: near β = 0 the Gibbs energy itself vanishes
_HEAT_SHARE, _LEAST_HEAT = 0.05, 2e-3
_RANGE_SHARE = 0.02  # of the largest value that an observable can take
_LARGEST = {"magnetization": 0.5, "correlator": 0.25, "profile": 0.5, "paulis": 1.0}


def sizes_of(table: Mapping[str, Any]) -> Sizes:
    if "profile" not in table:
        return largest_entries(table)
    spins = dict(table["profile"])
    return largest_entries({**table, "profile": spins, PROFILE_ENERGY: spins.pop("energy")})


def by_observable(sizes: Sizes) -> dict[str, float]:
    """The sizes under the keys of `final`."""
    merged = dict(sizes)
    if PROFILE_ENERGY in merged:
        merged["profile"] = max(merged.get("profile", 0.0), merged.pop(PROFILE_ENERGY))
    return merged


def limits_for(thermal_energy: float, specific_heat: float, energy_scale: float) -> Sizes:
    """From the Gibbs values. `thermal_energy` is the energy density without H's constant."""
    scale = energy_scale or 1.0
    return {key: _RANGE_SHARE * largest for key, largest in _LARGEST.items()} | {
        "energy_density": max(_ENERGY_SHARE * abs(thermal_energy), _LEAST_ENERGY * scale),
        "specific_heat": max(_HEAT_SHARE * specific_heat, _LEAST_HEAT),
        PROFILE_ENERGY: _RANGE_SHARE * scale,
    }


def excess(sizes: Sizes, limits: Sizes) -> float:
    """The largest ratio of an error to its limit. Above 1, the distance matters."""
    return max(size / limits[key] for key, size in sizes.items())
