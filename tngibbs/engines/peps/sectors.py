"""Removal of the false states that truncation can leave hidden in a PEPS.

Belief propagation weighs a tensor's entry by its legs' messages. One with three or four weak legs
counts for next to nothing, so no cut keeps it small. Once such entries outweigh the main ones on
neighbouring sites, they form a second state that takes over the network's norm. The messages stay
with the true state for a while, and then a rare outcome tips them into the false one.

So messages are also started from no preference at all. Where they end elsewhere, those entries are
dropped. The true state loses only their weight, which is counted as discarded.
"""

import numpy as np

from tngibbs.engines.peps.graph import LEGS
from tngibbs.engines.peps.network import Networks

_OTHER_STATE = 0.1  # the gap between two messages of trace 1; those of one state agree to 1e-3
_PASSING = 2  # weak legs; an entry with no more only hands a correlation on, and the cuts see it
_NEGLIGIBLE = 1e-4  # an entry's share of the norm; heavier ones are kept right by the cuts


def clear_false_sectors(networks: Networks) -> np.ndarray:
    """In place. Returns the weight that each sample lost, per site."""
    graph, bond = networks.graph, networks.bond
    if bond == 1 or not graph.loops:
        return np.zeros(networks.samples)
    own = _of_trace_1(networks.messages)
    weights = np.einsum("xlaas->xlas", own).real
    unbiased = np.eye(bond)[..., None] * (weights[:, :, None] > 0)
    probe = Networks(graph, networks.tensors, _of_trace_1(unbiased).astype(own.dtype))
    probe.converge()
    is_doubled = np.abs(_of_trace_1(probe.messages) - own).max(axis=(1, 2, 3)) > _OTHER_STATE

    sites, samples = np.nonzero(is_doubled[: graph.sites])
    tensors = networks.tensors[sites, ..., samples]  # [found, s, a, b, c, d]
    legs = weights[sites, ..., samples].swapaxes(0, 1)  # [leg, found, direction]
    shares = np.einsum("xsabcd,xa,xb,xc,xd->xsabcd", np.abs(tensors) ** 2, *legs)
    shares /= shares.sum(axis=(1, 2, 3, 4, 5), keepdims=True)
    weak_legs = np.count_nonzero(np.indices([bond] * LEGS), axis=0)
    dropped = (weak_legs > _PASSING) & (shares < _NEGLIGIBLE)
    networks.tensors[sites, ..., samples] = np.where(dropped, 0, tensors)
    lost = np.sum(shares * dropped, axis=(1, 2, 3, 4, 5))
    return np.bincount(samples, lost, networks.samples) / graph.sites


def _of_trace_1(messages: np.ndarray) -> np.ndarray:
    return messages / np.einsum("xlaas->xls", messages).real[:, :, None, None]
