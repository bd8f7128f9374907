"""The short loops through each bond, and the metric that they give to its truncation.

c───d       The bond from a to b is cut open, in the operator and in its adjoint. The rest of
│   │       the loop is contracted, and the bond weights stand for all that lies outside it.
a─ ─b       What remains measures a change of the bond by its effect on the loop's sites.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from tngibbs.engines.gauged.gauge import GaugedNetwork
from tngibbs.models.lattice import Lattice
from tngibbs.models.loops import Loop, loops_through


def short_loops(lattice: Lattice) -> dict[tuple[int, int], list[Loop]]:
    """For each bond of the network, in both directions. They are numbered by their tensors."""
    tensor_of = lattice.cell or range(lattice.sites)
    found = {}
    for start in range(len(lattice.cell_neighbours)):
        for end in lattice.neighbours[start]:
            # A ring has one loop only, so its errors cannot multiply from loop to loop.
            paths = [] if lattice.kind == "chain" else loops_through(lattice.neighbours, start, end)
            found[start, tensor_of[end]] = [tuple(tensor_of[a] for a in path) for path in paths]
    return found


def has_crowded_loops(lattice: Lattice) -> bool:
    """Whether there is a triangle, or two plaquettes that share more than one bond."""
    neighbours = lattice.neighbours
    for site, near in enumerate(neighbours):
        ways = Counter(far for other in near for far in neighbours[other] if far != site)
        if any(far in near or count > 2 for far, count in ways.items()):
            return True
    return False


def loop_metric(network: GaugedNetwork, loops: Sequence[Loop]) -> np.ndarray:
    """The mean over a bond's loops, as g[(a, a′), (b, b′)]. The bond as it stands has norm 1.

    A matrix M put into the bond gives the squared norm Σ g[(a, a′), (b, b′)] M[a, b] M[a′, b′].
    """

    @cache
    def passage(before: int, site: int, after: int) -> np.ndarray:
        """The site and its adjoint, as a matrix from one doubled bond to the next."""
        axes = network.axis(site, before), network.axis(site, after)
        array = network.dress(site, network.array(site), skip=(before, after))
        array = array.transpose(*axes, *(axis for axis in range(array.ndim) if axis not in axes))
        into, out = array.shape[:2]
        rows = array.reshape(into * out, -1)
        doubled = (rows @ rows.T).reshape(into, out, into, out)
        return doubled.transpose(0, 2, 1, 3).reshape(into**2, out**2)

    metrics = []
    for loop in loops:
        closed = (loop[-1], *loop, loop[0])
        metric = reduce(np.matmul, map(passage, closed, closed[1:], closed[2:]))
        metrics.append(metric / np.trace(metric))
    return sum(metrics[1:], metrics[0]) / len(metrics)
