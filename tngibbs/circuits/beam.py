"""Homes for the sites on a calibrated device, by a beam search for the least expected error."""

import heapq
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import networkx

from tngibbs.circuits.prices import Prices
from tngibbs.models.lattice import Lattice

_WIDTH = 1200
_ALIKE = 4  # of those that end on the same qubits, so that one dead end cannot fill the beam
_BRANCHES = 5  # the cheapest next qubits that are tried, where a qubit has more neighbours
_FINALISTS = 30


class _Partial(NamedTuple):
    """The first sites' homes, each with an ancilla of its own or None. `taken` is a bit mask."""

    price: float
    homes: tuple[int, ...]
    ancillas: tuple[int | None, ...]
    taken: int


def cheapest_homes(
    lattice: Lattice, graph: networkx.Graph, prices: Prices, can_borrow: bool
) -> list[list[int]]:
    """Homes with every bond on a coupler, if any are found.

    Each site has a spare qubit beside it, or with `can_borrow`, beside one of its neighbours.
    """
    search = _Search(lattice, graph, prices, can_borrow)
    beam = [_Partial(0.0, (), (), 0)]
    for _ in range(lattice.sites):
        grown = [longer for partial in beam for longer in search.extensions(partial)]
        grown.sort(key=lambda partial: partial.price)
        seen, beam = Counter[tuple[int, int | None]](), []
        for partial in grown:
            end = partial.homes[-1], partial.ancillas[-1]
            seen[end] += 1
            if seen[end] <= _ALIKE and len(beam) < _WIDTH:
                beam.append(partial)
    distinct = list(dict.fromkeys(partial.homes for partial in beam))[:_FINALISTS]
    return [[homes[search.rank[site]] for site in range(lattice.sites)] for homes in distinct]


class _Search:
    """Sites are placed outwards from one with the fewest bonds, and named by that rank."""

    def __init__(
        self, lattice: Lattice, graph: networkx.Graph, prices: Prices, can_borrow: bool
    ) -> None:
        order: dict[int, int] = {}
        for site in sorted(range(lattice.sites), key=lambda s: len(lattice.neighbours[s])):
            order |= {} if site in order else lattice.distances(site)
        sites = list(order)
        self.rank = {site: rank for rank, site in enumerate(sites)}
        self._bonded = [[self.rank[other] for other in lattice.neighbours[s]] for s in sites]
        # On a ring, the two growing ends must stay close enough to meet.
        self._to_meet = [
            _way_round(lattice, sites[: rank + 1]) if rank else None for rank in range(len(sites))
        ]
        self._apart = dict(networkx.all_pairs_shortest_path_length(graph))
        self._prices, self._can_borrow = prices, can_borrow
        self._home = {qubit: prices.home(qubit) for qubit in sorted(graph)}
        self._bond = {a: {b: 2 * prices.coupler(a, b) for b in graph[a]} for a in graph}
        self._spare = {
            a: {b: prices.coupler(a, b) + prices.ancilla(b) for b in graph[a]} for a in graph
        }

    def extensions(self, partial: _Partial) -> Iterator[_Partial]:
        price, homes, ancillas, taken = partial
        rank = len(homes)
        placed = [other for other in self._bonded[rank] if other < rank]
        for added, qubit in self._next_homes(partial, placed):
            longer, occupied = (*homes, qubit), taken | 1 << qubit
            spares = [(p, q) for q, p in self._spare[qubit].items() if not occupied >> q & 1]
            for cost, spare in sorted(spares)[:_BRANCHES]:
                total = price + added + cost
                yield _Partial(total, longer, (*ancillas, spare), occupied | 1 << spare)
            if self._can_borrow and self._all_served((*ancillas, None), [rank, *placed]):
                cost = self._borrowing(partial, placed)
                yield _Partial(price + added + cost, longer, (*ancillas, None), occupied)

    def _next_homes(self, partial: _Partial, placed: list[int]) -> list[tuple[float, int]]:
        anchors = [self._bond[partial.homes[other]] for other in placed]
        reach = self._to_meet[len(partial.homes)]
        options = [
            (self._home[qubit] + sum(bonds[qubit] for bonds in anchors), qubit)
            for qubit in (anchors[0] if anchors else self._home)
            if not partial.taken >> qubit & 1
            and all(qubit in bonds for bonds in anchors)
            and (reach is None or self._apart[qubit][partial.homes[-1]] <= reach)
        ]
        return heapq.nsmallest(_BRANCHES, options) if partial.homes else options

    def _all_served(self, ancillas: tuple[int | None, ...], ranks: list[int]) -> bool:
        """Whether each of these sites has an ancilla within reach, or may yet get one."""
        return all(
            any(r >= len(ancillas) or ancillas[r] is not None for r in (rank, *self._bonded[rank]))
            for rank in ranks
        )

    def _borrowing(self, partial: _Partial, placed: list[int]) -> float:
        lenders = [
            self._spare[partial.homes[rank]][spare]
            for rank in placed
            if (spare := partial.ancillas[rank]) is not None
        ]
        typical = self._prices.aside  # about the price of a neighbour's that is not yet placed
        return self._prices.aside + self._prices.sharing(2, 1) + min(lenders, default=typical)


def _way_round(lattice: Lattice, placed: list[int]) -> int | None:
    """The fewest bonds between the last two placed sites, through sites that are still to come."""
    *earlier, first, second = placed
    free = set(range(lattice.sites)) - set(earlier)
    front, distance = {first}, 0
    while front and second not in front:
        free -= front
        front = {other for site in front for other in lattice.neighbours[site] if other in free}
        distance += 1
    return distance if front else None
