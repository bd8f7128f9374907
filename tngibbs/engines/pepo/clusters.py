"""Environments on any graph: belief propagation, with the nearby loops contracted exactly.

Around each term a cluster is grown, shell by shell, for as long as its contraction stays within a
budget. Its outgoing bonds are closed by the messages, which all terms share. On a small graph the
cluster is the whole network, and the result is exact. quimb finds the messages and contracts.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from quimb.tensor.contraction import array_contract_expression, array_contract_tree

from tngibbs.engines.gauged.messages import Messages
from tngibbs.engines.gauged.network import Network

_MOST_SITES = 40  # in a cluster: past that, finding a contraction order costs more than it gains
_MOST_OPEN = 4  # sites whose marginal comes from one cluster, with its 4^k entries


class _Shape(NamedTuple):
    """A cluster up to relabelling. The Pauli indices of its open sites are 0, 1, ..."""

    indices: tuple[tuple[int, ...], ...]
    sizes: tuple[tuple[int, ...], ...]
    open_sites: int


class ClusterEnvironment:
    """`budget` bounds the flops of one cluster. With `coarse`, each is one shell smaller."""

    def __init__(self, network: Network, budget: float, coarse: bool = False) -> None:
        self._network, self._budget, self._coarse = network, budget, coarse
        self._sites = list(range(len(network.legs)))
        self._closed: dict[tuple[int, tuple[int, ...]], np.ndarray] = {}
        self.exact = self._affordable(self._sites, open_sites=0)

    @cached_property
    def _messages(self) -> Messages:
        return Messages(self._network)

    @property
    def converged(self) -> bool:
        return self.exact or self._messages.converged

    def trace(self) -> tuple[float, float]:
        """The sign and the logarithm: exact on a small graph, and otherwise the Bethe estimate."""
        if not self.exact:
            return self._messages.bethe_trace()
        value = float(self._contract(self._sites, open_sites=0))
        return math.copysign(1.0, value), math.log(abs(value))

    def marginals(self, supports: Sequence[tuple[int, ...]]) -> dict[tuple[int, ...], np.ndarray]:
        """For the supports that are small and connected. They are not normalized."""
        found = {}
        for sites in supports:
            if len(sites) <= _MOST_OPEN and (self.exact or self._connected(sites)):
                found[sites] = self._contract(self._cluster_around(sites), len(sites))
        return found

    def _connected(self, sites: Sequence[int]) -> bool:
        reached = {sites[0]}
        for _ in sites:
            reached |= {b for a in reached for b in self._network.legs[a] if b in sites}
        return len(reached) == len(sites)

    def _cluster_around(self, sites: Sequence[int]) -> list[int]:
        """It starts with `sites`."""
        if self.exact:
            return [*sites, *(site for site in self._sites if site not in sites)]
        largest = next_largest = list(sites)
        for index, cluster in enumerate(self._growing_clusters(sites)):
            if index and not self._affordable(cluster, len(sites)):
                break
            largest, next_largest = cluster, largest if index else cluster
        return next_largest if self._coarse else largest

    def _growing_clusters(self, sites: Sequence[int]) -> Iterator[list[int]]:
        ball, size = list(sites), 0
        while len(ball) <= 2 * _MOST_SITES:  # about half of a ball may be loose ends
            cluster = self._without_loose_ends(ball, kept=sites)
            if len(cluster) > size:
                size = len(cluster)
                yield cluster
            shell = [other for site in ball for other in self._network.legs[site]]
            grown = list(dict.fromkeys(ball + shell))
            if len(grown) == len(ball):
                return
            ball = grown

    def _without_loose_ends(self, ball: Sequence[int], kept: Sequence[int]) -> list[int]:
        """A branch with no loop adds nothing: the messages are exact there."""
        members = set(ball)

        def is_loose(site: int) -> bool:
            return site not in kept and len(members.intersection(self._network.legs[site])) < 2

        while loose := list(filter(is_loose, members)):
            members.difference_update(loose)
        return [site for site in ball if site in members]

    def _affordable(self, cluster: Sequence[int], open_sites: int) -> bool:
        if len(cluster) > _MOST_SITES:
            return False
        multiplications = _contraction_tree(self._shape(cluster, open_sites)).contraction_cost()
        return bool(2 * multiplications <= self._budget)

    def _shape(self, cluster: Sequence[int], open_sites: int) -> _Shape:
        labels: dict[frozenset[int], int] = {}
        members, indices, sizes = set(cluster), [], []
        for place, site in enumerate(cluster):
            legs = [(place, 4)] if place < open_sites else []
            bond_sizes = self._network.array(site).shape[1:]
            for other, size in zip(self._network.legs[site], bond_sizes, strict=True):
                if other in members:
                    label = labels.setdefault(frozenset((site, other)), open_sites + len(labels))
                    legs.append((label, size))
            indices.append(tuple(label for label, _ in legs))
            sizes.append(tuple(size for _, size in legs))
        return _Shape(tuple(indices), tuple(sizes), open_sites)

    def _contract(self, cluster: Sequence[int], open_sites: int) -> Any:
        members = set(cluster)
        arrays = [self._closed_off(site, members) for site in cluster]
        traced = [array[0] for array in arrays[open_sites:]]
        return _contraction(self._shape(cluster, open_sites))(*arrays[:open_sites], *traced)

    def _closed_off(self, site: int, members: set[int]) -> np.ndarray:
        """The site's array, with a message on each bond that leaves the cluster."""
        inner = tuple(other for other in self._network.legs[site] if other in members)
        if len(inner) == len(self._network.legs[site]):
            return self._network.array(site)
        if (site, inner) not in self._closed:
            self._closed[site, inner] = self._messages.closed(site, inner).data
        return self._closed[site, inner]


@lru_cache(maxsize=1024)
def _contraction_tree(shape: _Shape) -> Any:
    output = tuple(range(shape.open_sites))
    return array_contract_tree(shape.indices, output, shapes=shape.sizes, optimize="greedy")


@lru_cache(maxsize=1024)
def _contraction(shape: _Shape) -> Any:
    output = tuple(range(shape.open_sites))
    path = _contraction_tree(shape).get_path()
    return array_contract_expression(
        shape.indices, output, shapes=shape.sizes, optimize=path, cache=False
    )
