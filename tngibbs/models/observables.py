"""The observables that a result reports, and the ranges that physics allows them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.paulis import PauliString, Z
from tngibbs.models.state import State

_SLACK = 1e-7  # of an observable's unit
ROUNDING = 1e-13  # of a value, after sums over many terms
_LABELS = ("origin", "distance")  # entries of a table that are not measured values


@dataclass(frozen=True)
class Observables:
    """The named observables, and the labelled Pauli strings, to be measured."""

    hamiltonian: Hamiltonian
    beta: float
    names: Sequence[str]
    paulis: Mapping[str, PauliString]

    def measure(self, state: State) -> dict[str, Any]:
        """The `final` table of a result. The energy density is always in it."""
        sites = self.hamiltonian.sites
        values: dict[str, Any] = {"energy_density": state.energy(self.hamiltonian) / sites}
        if "specific_heat" in self.names:
            variance = state.energy_variance(self.hamiltonian.without_constant)
            values["specific_heat"] = self.beta**2 * variance / sites
        if "magnetization" in self.names:
            values["magnetization"] = {
                axis: float(_spins(state, letter).mean()) for letter, axis in enumerate("xyz", 1)
            }
        if "correlator" in self.names:
            values["correlator"] = self._correlator(state)
        if "profile" in self.names:
            spins = {axis: _spins(state, letter).tolist() for letter, axis in enumerate("xyz", 1)}
            values["profile"] = spins | {"energy": self._site_energies(state)}
        if self.paulis:
            found = state.values_in_place(list(self.paulis.values()))
            values["paulis"] = dict(zip(self.paulis, found.tolist(), strict=True))
        return values

    @property
    def energy_scale(self) -> float:
        return self.hamiltonian.energy_scale

    @property
    def keys(self) -> list[str]:
        """Those of the `final` table, in its order."""
        named = ("specific_heat", "magnetization", "correlator", "profile")
        keys = ["energy_density", *(name for name in named if name in self.names)]
        return [*keys, "paulis"] if self.paulis else keys

    def unit(self, key: str) -> float:
        """The natural size of an observable. A profile's is that of its spins."""
        scale = self.energy_scale or 1.0
        return {"energy_density": scale, "specific_heat": (self.beta * scale) ** 2}.get(key, 1.0)

    def with_plain_profile(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """A table whose profile has its energies in units of the scale, like the spins beside them.

        Only then can one limit serve all of its entries.
        """
        if "profile" not in table:
            return dict(table)
        energies = np.divide(table["profile"]["energy"], self.unit("energy_density")).tolist()
        return {**table, "profile": table["profile"] | {"energy": energies}}

    def strings(self, square: bool = True) -> list[PauliString]:
        """Every Pauli string whose value `measure` needs, with or without those of H²."""
        sites, origin = range(self.hamiltonian.sites), self.hamiltonian.lattice.centre
        needed = sorted(self.hamiltonian.terms, key=lambda string: [p for _, p in string])
        if {"magnetization", "profile"} & set(self.names):
            needed += [((site, letter),) for letter in (1, 2, 3) for site in sites]
        if "correlator" in self.names:
            needed += [((site, Z),) for site in sites]
            needed += [tuple(sorted({(origin, Z), (site, Z)})) for site in sites]
        needed += self.paulis.values()
        if square and "specific_heat" in self.names:
            needed += self.hamiltonian.squared.terms
        return [string for string in dict.fromkeys(needed) if string]

    def _site_energies(self, state: State) -> list[float]:
        """Each term's energy, shared equally among its sites."""
        terms, energies = self.hamiltonian.terms, np.zeros(self.hamiltonian.sites)
        for string, value in zip(terms, state.pauli_values(list(terms)), strict=True):
            members = [site for site, _ in string] or list(range(len(energies)))
            energies[members] += terms[string] * value / len(members)
        return list(energies.tolist())

    def _correlator(self, state: State) -> dict[str, Any]:
        """⟨Sᶻ_a Sᶻ_b⟩ − ⟨Sᶻ_a⟩⟨Sᶻ_b⟩ from the central site a to every site b."""
        lattice = self.hamiltonian.lattice
        origin, spins = lattice.centre, _spins(state, Z)
        distances = lattice.distances(origin)
        return {
            "origin": origin,
            "distance": [distances.get(site) for site in range(lattice.sites)],
            "value": (state.zz_from(origin) / 4 - spins[origin] * spins).tolist(),
        }

    def unphysical(self, values: Mapping[str, Any]) -> list[str]:
        """One sentence for each value that no density operator can have."""
        offset = self.hamiltonian.constant / self.hamiltonian.sites
        reach = self.energy_scale
        ranges = [("the energy density", values["energy_density"], offset - reach, offset + reach)]
        if "specific_heat" in values:
            ranges.append(("the specific heat", values["specific_heat"], 0.0, np.inf))
        if "magnetization" in values:
            length = float(np.linalg.norm(list(values["magnetization"].values())))
            ranges.append(("the magnetization", length, 0.0, 0.5))
        if "correlator" in values:
            ranges.append(
                ("the correlator", max(values["correlator"]["value"], key=abs), -0.25, 0.25)
            )
        ranges += [(f"<{label}>", v, -1.0, 1.0) for label, v in values.get("paulis", {}).items()]
        slacks = [_SLACK * reach + ROUNDING * abs(offset)] + [_SLACK] * (len(ranges) - 1)
        if "specific_heat" in values:
            slacks[1] *= max(1.0, self.unit("specific_heat"))
        return [
            f"Unphysical result: {name} is {value:.8g}, outside [{low:.6g}, {high:.6g}]."
            for (name, value, low, high), slack in zip(ranges, slacks, strict=True)
            if not low - slack <= value <= high + slack
        ]


def _spins(state: State, letter: int) -> np.ndarray:
    return state.pauli_values([((site, letter),) for site in range(state.sites)]) / 2


def combine(tables: Sequence[Any], statistic: Callable[..., np.ndarray]) -> Any:
    """Merge `final` tables entry by entry. `statistic` gets the tables along its first axis."""
    if not isinstance(tables[0], dict):
        return statistic(np.array(tables)).tolist()
    return {
        key: label if key in _LABELS else combine([table[key] for table in tables], statistic)
        for key, label in tables[0].items()
    }


def at_least(table: Any, least: Any) -> Any:
    """A `final` table with each entry raised to that of `least`, where one number serves a list."""
    if not isinstance(table, dict):
        return np.maximum(table, least).tolist()
    return {k: v if k in _LABELS else at_least(v, least[k]) for k, v in table.items()}


def series_of(value: Any) -> np.ndarray:
    """One observable as [series, entry]. An axis, a string or a list over sites is one series."""
    parts = (
        [v for k, v in value.items() if k not in _LABELS] if isinstance(value, dict) else [value]
    )
    return np.array(parts, dtype=float).reshape(len(parts), -1)


def largest_entries(table: Mapping[str, Any]) -> dict[str, float]:
    """For each observable, the largest magnitude among its entries."""
    return {
        key: max(largest_entries(v).values()) if isinstance(v, dict) else float(np.abs(v).max())
        for key, v in table.items()
        if key not in _LABELS
    }


def differences(first: dict[str, Any], second: dict[str, Any]) -> dict[str, float]:
    return largest_entries(combine([first, second], lambda values: values[0] - values[1]))
