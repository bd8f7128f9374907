"""Shots from a PEPO. The chances of its bitstrings are a single layer with the PEPO's own bonds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from tngibbs.engines.gauged.messages import Messages
from tngibbs.engines.gauged.network import Network, bond_index
from tngibbs.engines.narrow_shots import Piece, widest_cut
from tngibbs.engines.pepo import rows
from tngibbs.engines.pepo.boundary import Grid
from tngibbs.engines.pepo.clusters import contract_batch
from tngibbs.engines.pepo.growth import Cluster
from tngibbs.engines.shots import Check, Draws, local_strings, site_by_site
from tngibbs.models.bitstrings import OUTCOMES, Bitstrings, noted
from tngibbs.models.lattice import Bond, Lattice
from tngibbs.models.state import State

_CUTOFF = 1e-4  # of a shot's boundary, which no affordable number of shots would resolve
_BATCH = 128  # shots, whose boundaries then stay in the cache

CLUSTER_FLOPS = 2e5
"""For one bit of one shot at the default boundary_bond, which allows a block of 3 × 3 sites."""


class Way(NamedTuple):
    method: str
    follow: Callable[[Draws, range], None]


def checked_shots(
    way: Way,
    state: State,
    letters: Sequence[int],
    bonds: Sequence[Bond],
    count: int,
    generator: np.random.Generator,
) -> Bitstrings:
    """Shots, with their bias against the values of the `state` on its sites and these `bonds`."""
    remedy = "Raise engine.boundary_bond."
    check = Check(bonds, state.pauli_values(local_strings(letters, bonds))[:, None], remedy)
    drawn = site_by_site(way.follow, (count, state.sites), generator, _BATCH, check)
    return noted(drawn, method=way.method)


def outcome_arrays(network: Network, letters: Sequence[int]) -> list[np.ndarray]:
    """The tensors of the first sites, with an axis for the bit in place of the Pauli axis."""
    return [np.tensordot(OUTCOMES[p], network.array(site), 1) for site, p in enumerate(letters)]


def narrowest_pieces(network: Network, letters: Sequence[int]) -> list[Piece]:
    """In the sites' own order, or in that of a front that sweeps the graph if that is narrower."""
    pieces = [
        Piece(site, array, [bond_index(site, other) for other in network.legs[site]])
        for site, array in enumerate(outcome_arrays(network, letters))
    ]
    return min(pieces, [pieces[site] for site in _front_order(network.legs)], key=widest_cut)


def drawing_order(lattice: Lattice) -> Sequence[int]:
    """Each site then touches those that were drawn just before it."""
    return range(lattice.sites) if lattice.shape else _front_order(lattice.neighbours)


def _front_order(neighbours: Sequence[Sequence[int]]) -> list[int]:
    starts = np.cumsum([0, *map(len, neighbours)])
    others = np.array([other for row in neighbours for other in row], dtype=int)
    adjacency = csr_array((np.ones(len(others)), others, starts), (len(neighbours),) * 2)
    return list(reverse_cuthill_mckee(adjacency, symmetric_mode=True)[::-1].tolist())


def by_boundaries(grid: Grid, border: int, letters: Sequence[int], bond: int) -> Way:
    """Row by row, inside a frame of `border` tensors that are traced out.

    All shots share the boundary of the rows below, and each has its own for the rows above. Fixed
    bits leave little to pass along a row, so those take half of the `bond`.
    """
    lower, width = rows.lower_boundaries(grid, bond), len(grid[0])

    def follow(draws: Draws, numbers: range) -> None:
        upper = rows.edge(width)
        for y, tensors in enumerate(grid[: len(grid) - border]):
            row, left = rows.traced(tensors), np.ones((1, 1, 1, 1))
            for x, right in enumerate(rows.to_the_right(upper, row, lower[y])):
                if y < border or not border <= x < width - border:
                    left = rows.passed(left, upper[x], row[x], lower[y][x])
                    continue
                site = (y - border) * (width - 2 * border) + x - border
                options = np.tensordot(OUTCOMES[letters[site]], tensors[x], 1)
                if_0, if_1 = (rows.passed(left, upper[x], t[None], lower[y][x]) for t in options)
                weights = np.stack([rows.overlap(if_0, right), rows.overlap(if_1, right)], axis=1)
                weights = np.broadcast_to(weights, (draws.shots, 2))
                bits = draws.draw(site, weights)
                chosen = np.where(bits, weights[:, 1], weights[:, 0])[:, None, None, None]
                left = np.where(bits[:, None, None, None], if_1, if_0) / chosen
                row[x] = options[bits]
            if y + 1 < len(grid) - border:
                upper = rows.absorb(upper, row, max(1, bond // 2), _CUTOFF)

    return Way("boundary", follow)


def by_clusters(
    network: Network,
    messages: Messages,
    letters: Sequence[int],
    clusters: Sequence[tuple[int, Cluster]],
) -> Way:
    """`clusters` has each site's number in the shot, and the cluster round it, in the order drawn.

    Belief propagation closes each cluster, with messages that each shot renews from its own bits.
    """

    def follow(draws: Draws, numbers: range) -> None:
        batch = _Conditioned(network, messages)
        for number, cluster in clusters:
            for member, inner in cluster.members:
                for other in set(network.legs[member]) - set(inner):
                    batch.send(other, member)
            (site, inner), *around = cluster.members
            options = np.tensordot(OUTCOMES[letters[number]], network.array(site), 1)
            centre = [batch.closed(site, inner, option[None]) for option in options]
            arrays = [np.stack(centre, axis=1), *(batch.closed(*member) for member in around)]
            weights = np.broadcast_to(contract_batch(cluster, arrays), (draws.shots, 2))
            batch.fix(site, options, draws.draw(number, weights))

    return Way("clusters", follow)


class _Conditioned:
    """The network of each shot, given its bits so far. Arrays have a first axis for the shots."""

    def __init__(self, network: Network, messages: Messages) -> None:
        self._network, self._unconditioned = network, messages
        self._fixed: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._messages: dict[tuple[int, int], np.ndarray] = {}

    def fix(self, site: int, options: np.ndarray, bits: np.ndarray) -> None:
        self._fixed[site] = options, bits
        for other in self._network.legs[site]:
            self.send(site, other)

    def send(self, source: int, site: int) -> None:
        message = self.closed(source, (site,))
        self._messages[source, site] = message / np.linalg.norm(message, axis=1, keepdims=True)

    def closed(self, site: int, kept: Sequence[int], array: np.ndarray | None = None) -> np.ndarray:
        """The site's tensor, or this `array`, with a message on each bond but those to `kept`."""
        if array is None:
            options, bits = self._fixed.get(site, (self._network.array(site), [0]))
            array = options[bits]
        for other in reversed(self._network.legs[site]):
            if other not in kept:
                usual = self._unconditioned.arriving(site, other)[None]
                message = self._messages.get((other, site), usual)
                moved = np.moveaxis(array, self._network.axis(site, other), -1)
                product = moved.reshape(len(moved), -1, moved.shape[-1]) @ message[:, :, None]
                array = product.reshape(-1, *moved.shape[1:-1])
        return array
