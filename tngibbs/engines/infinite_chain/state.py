"""Measurements on an infinite chain: a stretch of it, between its transfer matrix's fixed points.

left──A₀──A₁──A₂──A₀──A₁──right
      │   │   │   │   │
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tngibbs.engines.gauged.messages import Messages
from tngibbs.engines.gauged.network import Network
from tngibbs.engines.gauged.response import cell_terms, variance_by_response
from tngibbs.engines.mpo.chain import chain_network
from tngibbs.engines.mpo.state import MPOState
from tngibbs.models.bitstrings import Bitstrings
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.lattice import Lattice, grid
from tngibbs.models.paulis import PauliString
from tngibbs.models.state import State

_CELLS_TO_EACH_SIDE = (16, 64, 256, 1024, 4096)
_OUTER = 0.75  # of a stretch's half length, past which a correlation must have died out
_DIED_OUT = 1e-10


class InfiniteChainState(State):
    """Site numbers are those of the lattice's window, which tiles the line.

    `unconverged` gathers the contractions that did not converge, here and in derived states.
    """

    def __init__(self, lattice: Lattice, network: Network, unconverged: set[str]) -> None:
        self.lattice, self.sites = lattice, lattice.sites
        self.network, self.unconverged = network, unconverged
        self._cell_size = len(network.legs)

    @cached_property
    def _messages(self) -> Messages:
        messages = Messages(self.network)
        if not messages.converged:
            self.unconverged.add("The transfer matrix")
        return messages

    def _stretch(self, length: int) -> MPOState:
        """The reduced state of the sites 0 to `length` − 1."""
        places = [site % self._cell_size for site in range(length)]
        arrays = [self.network.array(place).swapaxes(0, 1) for place in places]
        first, last = places[0], places[-1]
        left = self._messages.arriving(first, self.network.legs[first][0])
        right = self._messages.arriving(last, self.network.legs[last][1])
        arrays[0] = np.tensordot(left, arrays[0], 1)[None]
        arrays[-1] = (arrays[-1] @ right)[:, :, None]
        return MPOState(grid([length], [False]), chain_network(arrays), range(length), np.ones(4))

    def _compact(self, sites: Sequence[int]) -> list[int]:
        """The shortest copy of `sites` that starts in the first cell. The window wraps round."""
        ranked = sorted(sites)
        gaps = np.diff(ranked, prepend=ranked[-1] - self.sites)
        start = ranked[int(gaps.argmax())]
        return [(site - start) % self.sites + start % self._cell_size for site in sites]

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        moved: list[PauliString] = []
        for string in strings:
            sites = self._compact([site for site, _ in string]) if string else []
            moved.append(tuple(sorted(zip(sites, (letter for _, letter in string), strict=True))))
        distinct = list(dict.fromkeys(moved))
        length = 1 + max((string[-1][0] for string in distinct if string), default=0)
        values = dict(zip(distinct, self._stretch(length).pauli_values(distinct), strict=True))
        return np.array([values[string] for string in moved])

    def values_in_place(self, strings: Sequence[PauliString]) -> np.ndarray:
        length = 1 + max((string[-1][0] for string in strings if string), default=0)
        return self._stretch(length).pauli_values(strings)

    def marginal(self, sites: Sequence[int]) -> np.ndarray:
        return self._stretch(1 + max(sites)).marginal(sites)

    def pairs_from(self, origin: int, first: int, second: int) -> np.ndarray:
        return self._stretch(self.sites).pairs_from(origin, first, second)

    def correlations_around(self, origin: int, letter: int) -> tuple[np.ndarray, np.ndarray]:
        """Ever longer stretches are tried, until the correlation has died out at their ends."""
        for cells in _CELLS_TO_EACH_SIDE:
            middle = cells * self._cell_size + origin % self._cell_size
            stretch = self._stretch(2 * middle + 1)
            singles = stretch.pauli_values([((site, letter),) for site in range(stretch.sites)])
            values = stretch.pairs_from(middle, letter, letter) - singles[middle] * singles
            distances = np.arange(stretch.sites) - middle
            if np.abs(values[np.abs(distances) > _OUTER * middle]).max() < _DIED_OUT:
                break
        else:
            self.unconverged.add("The sum over the correlations")
        return np.outer(distances, [1.0, 0.0]), values

    def draw_shots(
        self, letters: Sequence[int], count: int, generator: np.random.Generator
    ) -> Bitstrings:
        return self._stretch(self.sites).draw_shots(letters, count, generator)

    def energy_variance(self, hamiltonian: Hamiltonian) -> float:
        def tilted(network: Network) -> State:
            return InfiniteChainState(self.lattice, network, self.unconverged)

        return variance_by_response(
            self, self.network, cell_terms(hamiltonian), hamiltonian, tilted
        )

    def to_quimb(self) -> Any:
        """The unit cell, not normalized, with its last bond joined to its first."""
        return self.network.to_operator()
