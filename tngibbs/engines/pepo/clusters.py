"""Environments on any graph: belief propagation, with the nearby loops contracted exactly.

Around each term a cluster is grown, shell by shell, for as long as its contraction stays within a
budget. Its outgoing bonds are closed by the messages, which all terms share. On a small graph the
whole network is contracted, and the result is exact. quimb finds the messages and contracts.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from quimb.tensor.contraction import array_contract_expression, array_contract_tree

from tngibbs.engines.gauged.messages import Messages
from tngibbs.engines.gauged.network import Network
from tngibbs.engines.pepo.growth import MOST_SITES, Cluster, growth_on
from tngibbs.models.lattice import Lattice

_MOST_OPEN = 6  # sites whose marginal comes from one cluster, with its 4^k entries
_MOST_ENTRIES = 2**24  # of any tensor on the way to such a marginal, 134 MB
_USUAL_BOND = 4  # smaller bonds share its order of contraction, which is slow to find

Sites = tuple[int, ...]


class _Shape(NamedTuple):
    """A cluster up to relabelling. The Pauli indices of its open sites are 0, 1, ..."""

    indices: tuple[tuple[int, ...], ...]
    sizes: tuple[tuple[int, ...], ...]
    open_sites: int


class WholeEnvironment:
    """The exact contraction of a small network."""

    converged = True

    def __init__(self, lattice: Lattice, network: Network) -> None:
        self._growth, self._network = growth_on(lattice), network

    def fits(self, budget: float) -> bool:
        if len(self._network.legs) > MOST_SITES:
            return False
        return _flops(self._growth.whole(()), self._network.arrays()) <= budget

    def trace(self) -> tuple[float, float]:
        """The sign and the logarithm."""
        value = float(self._marginal(()))
        return math.copysign(1.0, value), math.log(abs(value))

    def marginals(self, supports: Sequence[Sites]) -> dict[Sites, np.ndarray]:
        """For the supports that are small. They are not normalized."""
        return {sites: self._marginal(sites) for sites in supports if self._can_open(sites)}

    def _can_open(self, sites: Sites) -> bool:
        if len(sites) > _MOST_OPEN:
            return False
        cluster = self._growth.whole(sites)
        return _has_room(cluster, [self._network.array(site) for site, _ in cluster.members])

    def _marginal(self, sites: Sites) -> np.ndarray:
        cluster = self._growth.whole(sites)
        return _contract(cluster, [self._network.array(site) for site, _ in cluster.members])


class ClusterEnvironment:
    """Clusters as large as `size` and the `budget` of flops allow; with `coarse`, one smaller.

    Size 1 is taken whatever it costs, so that there are always two sizes to compare.
    """

    def __init__(
        self, lattice: Lattice, messages: Messages, budget: float, size: int, coarse: bool
    ) -> None:
        self._growth, self._messages = growth_on(lattice), messages
        self._budget, self._size, self._coarse = budget, size, coarse
        self.converged = messages.converged
        self.trace: Callable[[], tuple[float, float]] = messages.bethe_trace

    def marginals(self, supports: Sequence[Sites]) -> dict[Sites, np.ndarray]:
        """For the supports that are small and connected. They are not normalized."""
        found = {}
        for sites in supports:
            if len(sites) <= _MOST_OPEN and self._growth.are_connected(sites):
                cluster = self._cluster_around(sites)
                if _has_room(cluster, arrays := self._arrays(cluster)):
                    found[sites] = _contract(cluster, arrays)
        return found

    def size_around(self, sites: Sites) -> int:
        """Of the largest cluster that is allowed."""
        ladder = self._growth.around(sites)[: self._size + 1]
        size = min(1, len(ladder) - 1)
        for larger in ladder[2:]:
            if _flops(larger, self._arrays(larger)) > self._budget:
                break
            size += 1
        return size

    def _cluster_around(self, sites: Sites) -> Cluster:
        size = self.size_around(sites)
        return self._growth.around(sites)[max(0, size - 1) if self._coarse else size]

    def _arrays(self, cluster: Cluster) -> list[np.ndarray]:
        return [self._messages.closed(site, inner) for site, inner in cluster.members]


def _operands(cluster: Cluster, arrays: Sequence[np.ndarray]) -> tuple[_Shape, list[np.ndarray]]:
    """All but the open sites are traced."""
    opened = cluster.open_sites
    operands = [*arrays[:opened], *(array[0] for array in arrays[opened:])]
    return _Shape(cluster.indices, tuple(array.shape for array in operands), opened), operands


def _flops(cluster: Cluster, arrays: Sequence[np.ndarray]) -> float:
    shape, _ = _operands(cluster, arrays)
    return 2 * float(_contraction_tree(shape).contraction_cost())


def _has_room(cluster: Cluster, arrays: Sequence[np.ndarray]) -> bool:
    """Up to four open sites are always taken, since a term of H may need them."""
    if cluster.open_sites <= 4:
        return True
    return bool(_contraction_tree(_operands(cluster, arrays)[0]).max_size() <= _MOST_ENTRIES)


def _contract(cluster: Cluster, arrays: Sequence[np.ndarray]) -> np.ndarray:
    shape, operands = _operands(cluster, arrays)
    sizes = tuple(tuple(max(size, _USUAL_BOND) for size in each) for each in shape.sizes)
    return _contraction(shape._replace(sizes=sizes))(*operands)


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
