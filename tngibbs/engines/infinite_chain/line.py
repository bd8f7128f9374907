"""The fused kernel of an infinite chain: merge a stretch, apply the gate, and split it again."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tngibbs.engines.gates import Gate
from tngibbs.engines.gauged.gauge import GaugedNetwork
from tngibbs.engines.linalg import split, svd


def update_line(
    network: GaugedNetwork, sites: Sequence[int], gate: Gate, max_bond: int, cutoff: float
) -> float:
    """`sites` run left to right, and each one's legs are (left, right). Returns the weight lost."""
    before = network.roots[sites[0], network.legs[sites[0]][0]]
    after = network.roots[sites[-1], network.legs[sites[-1]][1]]
    window = np.diag(before)[:, None, :]
    for site in sites:
        tensor = network.array(site)
        window = np.tensordot(window, tensor, (2, 1)).reshape(len(before), -1, tensor.shape[2])
    window = gate(window * after)

    discarded, roots = 0.0, before
    for site, following in pairwise(sites):
        part = split(window.reshape(4 * len(roots), -1), max_bond, cutoff)
        turn, values, _ = svd(part.rest)
        tensor = (part.isometry @ turn).reshape(len(roots), 4, -1) / roots[:, None, None]
        roots = network.set_weights(site, following, values)
        network.store(site, (tensor * roots).swapaxes(0, 1))
        window = (turn.T @ part.rest).reshape(len(roots), -1, len(after))
        discarded += part.discarded
    network.store(sites[-1], (window / roots[:, None, None] / after).swapaxes(0, 1))
    return discarded
