"""Environments on any graph: belief propagation, with the nearby loops contracted exactly.

Around each term a cluster is grown, shell by shell, for as long as its contraction stays within a
budget. Its outgoing bonds are closed by the messages, which all terms share. On a small graph the
cluster is the whole network, and the result is exact.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import opt_einsum

from tngibbs.engines.pepo.network import Network

TOLERANCE = 1e-11
MAX_ITERATIONS = 500
_MOST_SITES = 40

Shape = tuple[tuple[tuple[int, ...], ...], tuple[tuple[int, ...], ...], int]
"""A cluster up to relabelling: each tensor's indices and shape, and how many sites are open."""


class ClusterEnvironment:
    """`budget` bounds the flops of one cluster. With `coarse`, each is one shell smaller."""

    def __init__(self, network: Network, budget: float, coarse: bool = False) -> None:
        self._network, self._budget, self._coarse = network, budget, coarse
        self._messages = {
            (other, site): np.eye(1, tensor.shape[axis])[0]
            for site, tensor in enumerate(network.tensors)
            for axis, other in enumerate(network.legs[site], 1)
        }
        everything = list(range(len(network.legs)))
        self.exact = len(everything) <= _MOST_SITES and self._cost(everything, 0) <= budget
        self.converged = self.exact or any(self._sweep() < TOLERANCE for _ in range(MAX_ITERATIONS))

    def _closed(self, site: int, kept: Sequence[int], letters: int = 1) -> np.ndarray:
        """The site's first `letters` slices, with messages on all legs but those in `kept`."""
        tensor = self._network.tensors[site][:letters]
        for axis, other in reversed(list(enumerate(self._network.legs[site], 1))):
            if other not in kept:
                tensor = np.moveaxis(tensor, axis, -1) @ self._messages[other, site]
        return tensor

    def _sweep(self) -> float:
        change, keys = 0.0, list(self._messages)
        for site, other in keys + keys[::-1]:
            message, old = self._closed(site, [other])[0], self._messages[site, other]
            message = message / math.copysign(np.linalg.norm(message) or 1, message @ old)
            change = max(change, np.abs(message - old).max())
            self._messages[site, other] = message
        return change

    @property
    def log_trace(self) -> float:
        """Exact on a small graph, and otherwise the Bethe estimate."""
        sites = list(range(len(self._network.legs)))
        if self.exact:
            return math.log(abs(self._contract(sites, 0)))
        bonds = [self._messages[a, b] @ self._messages[b, a] for a, b in self._network.bonds]
        vertices = [self._closed(site, []).item() for site in sites]
        return float(np.log(np.abs(vertices)).sum() - np.log(np.abs(bonds)).sum())

    def marginals(self, supports: Sequence[tuple[int, ...]]) -> dict[tuple[int, ...], np.ndarray]:
        """For the supports that are small and connected. They are not normalized."""
        found = {}
        for sites in supports:
            if self.exact and len(sites) <= 4:
                rest = [site for site in range(len(self._network.legs)) if site not in sites]
                found[sites] = self._contract([*sites, *rest], len(sites))
            elif len(sites) <= 4 and self._connected(sites):
                options = list(self._clusters(sites))
                found[sites] = self._contract(options[-2:][0 if self._coarse else -1], len(sites))
        return found

    def _connected(self, sites: Sequence[int]) -> bool:
        reached = {sites[0]}
        for _ in sites:
            reached |= {b for a in reached for b in self._network.legs[a] if b in sites}
        return len(reached) == len(sites)

    def _clusters(self, sites: Sequence[int]) -> Iterator[list[int]]:
        """Ever larger clusters. Branches with no loop are pruned: the messages are exact there."""
        legs, ball, previous = self._network.legs, list(sites), 0
        while len(ball) <= 2 * _MOST_SITES:
            cluster = dict.fromkeys(ball)
            while loose := [
                a for a in cluster if a not in sites and sum(b in cluster for b in legs[a]) < 2
            ]:
                cluster = {site: None for site in cluster if site not in loose}
            if len(cluster) > previous:
                large = (
                    len(cluster) > _MOST_SITES or self._cost([*cluster], len(sites)) > self._budget
                )
                if large and previous:
                    return
                previous = len(cluster)
                yield list(cluster)
            grown = list(dict.fromkeys([*ball, *(b for a in ball for b in legs[a])]))
            if len(grown) == len(ball):
                return
            ball = grown

    def _shape(self, cluster: Sequence[int], opened: int) -> Shape:
        labels: dict[frozenset[int], int] = {}
        indices, shapes = [], []
        for place, site in enumerate(cluster):
            inner = [b for b in self._network.legs[site] if b in cluster]
            bonds = [labels.setdefault(frozenset((site, b)), opened + len(labels)) for b in inner]
            sizes = [self._network.tensors[site].shape[self._network.axis(site, b)] for b in inner]
            indices.append((place, *bonds) if place < opened else tuple(bonds))
            shapes.append((4, *sizes) if place < opened else tuple(sizes))
        return tuple(indices), tuple(shapes), opened

    def _cost(self, cluster: Sequence[int], opened: int) -> float:
        return _plan(self._shape(cluster, opened))[1]

    def _contract(self, cluster: Sequence[int], opened: int) -> Any:
        operands = [
            self._closed(site, cluster, 4) if place < opened else self._closed(site, cluster)[0]
            for place, site in enumerate(cluster)
        ]
        return _plan(self._shape(cluster, opened))[0](*operands)


@lru_cache(maxsize=4096)
def _plan(shape: Shape) -> tuple[Any, float]:
    indices, sizes, opened = shape
    terms = ["".join(map(opt_einsum.get_symbol, term)) for term in (*indices, range(opened))]
    equation = f"{','.join(terms[:-1])}->{terms[-1]}"
    path, info = opt_einsum.contract_path(equation, *sizes, shapes=True, optimize="greedy")
    return opt_einsum.contract_expression(equation, *sizes, optimize=path), float(info.opt_cost)
