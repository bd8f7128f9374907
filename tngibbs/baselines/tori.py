"""An infinite lattice's observables, taken from a large torus (for a chain, a long ring).

The results of an infinite lattice are laid out on a small window of it. Here that window is put
in the middle of the torus, so that its opposite edges are far apart, as they are in the plane.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.lattice import Lattice, grid
from tngibbs.models.observables import Observables
from tngibbs.models.paulis import PauliString, support


def torus_hamiltonian(window: Hamiltonian, side: int) -> Hamiltonian:
    """The same uniform model on a torus: the terms that start at one site, moved to every site."""
    lattice = window.lattice
    dimensions = len(lattice.shape)
    torus = grid([side] * dimensions, [True] * dimensions)
    terms: dict[PauliString, float] = {}
    for string in window.touching[lattice.centre]:
        if string[0][0] != lattice.centre:
            continue
        offsets = _coordinates(lattice)[list(support(string))]
        letters = [letter for _, letter in string]
        for origin in _coordinates(torus):
            sites = np.ravel_multi_index(tuple((origin + offsets).T), torus.shape, mode="wrap")
            terms[tuple(sorted(zip(sites.tolist(), letters, strict=True)))] = window.terms[string]
    return Hamiltonian(torus, terms)


def on_torus(window: Observables, side: int) -> Observables:
    """What to measure on a torus with this side, which must be at least the window's."""
    hamiltonian = torus_hamiltonian(window.hamiltonian, side)
    places = _places(window.hamiltonian.lattice, hamiltonian.lattice)
    paulis = {
        label: tuple((places[site], letter) for site, letter in string)
        for label, string in window.paulis.items()
    }
    # The profile is flat, so the mean over all sites gives it best.
    names = ["magnetization" if name == "profile" else name for name in window.names]
    return Observables(hamiltonian, window.beta, names, paulis)


def on_window(table: Mapping[str, Any], window: Observables, torus: Lattice) -> dict[str, Any]:
    """Lay out values (or their errors) of `on_torus` as those of the infinite lattice."""
    lattice, found = window.hamiltonian.lattice, dict(table)
    if "correlator" in window.names:
        distances = lattice.distances(lattice.centre)
        found["correlator"] = {
            "origin": lattice.centre,
            "distance": [distances[site] for site in range(lattice.sites)],
            "value": [table["correlator"]["value"][site] for site in _places(lattice, torus)],
        }
    if "profile" in window.names:
        means = table["magnetization"] | {"energy": table["energy_density"]}
        found["profile"] = {key: [mean] * lattice.sites for key, mean in means.items()}
    if "magnetization" not in window.names:
        found.pop("magnetization", None)
    return found


def _coordinates(lattice: Lattice) -> np.ndarray:
    """One row for each site, counted from the lattice's centre."""
    corner_based = np.transpose(np.unravel_index(np.arange(lattice.sites), lattice.shape))
    return corner_based - corner_based[lattice.centre]


def _places(window: Lattice, torus: Lattice) -> list[int]:
    """The torus's site under each of the window's, when their centres coincide."""
    coordinates = _coordinates(window) + np.unravel_index(torus.centre, torus.shape)
    return list(np.ravel_multi_index(tuple(coordinates.T), torus.shape).tolist())
