"""The fused kernel of a PEPO: the update of a centre and its leaves.

A gate enlarges each bond of the star from D to D·s. The centre with all of them enlarged would
have 4(Ds)⁴ entries, so it is never formed. Each leaf first picks a few more than D directions,
judging the other leaves by their mean. The centre is formed on those alone. cutting.py then takes
each bond down to D.

    Q──R──F══╗              Q──U──╮
       │  │  ║      →          │  │
       ╰──╫──A──core           │  centre
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tngibbs.engines.gauged.gauge import GaugedNetwork
from tngibbs.engines.linalg import orthonormalize, scale_axis, split, transform_axis, unfold
from tngibbs.engines.pepo.tucker import StarGate

_GRAM_NOISE = 10  # at the smallest cutoff, eigenvalues within this factor of it are rounding
_RIDGE = 1e-14  # of a metric's trace: enough to keep its Cholesky factor real


def candidates(max_bond: int) -> int:
    """How many directions a leaf picks.

    With only three more than D = 4, the 3×3 Heisenberg model's error is seven times as large.
    """
    return max_bond + max(4, max_bond // 2)


class _Leaf(NamedTuple):
    """The leaf, as an isometry onto its new bond; and that bond's map [D, s, k] to the old one."""

    isometry: np.ndarray
    projector: np.ndarray
    discarded: float


def update_star(
    network: GaugedNetwork, sites: Sequence[int], gate: StarGate, count: int, cutoff: float
) -> float:
    """Apply the gate to the centre `sites[0]` and its leaves, and keep `count` directions a bond.

    Returns the discarded weight.
    """
    centre, leaves = sites[0], sites[1:]
    axes = [network.axis(centre, leaf) for leaf in leaves]
    dressed = network.dress(centre, network.array(centre), [])
    parts = []
    for leaf, axis, factor, gram in zip(leaves, axes, gate.factors, gate.grams, strict=True):
        rows = np.moveaxis(
            scale_axis(dressed, axis, 1 / network.environment[centre, leaf]), axis, 1
        )
        bond, rows = rows.shape[1], rows.reshape(4 * rows.shape[1], -1)
        metric = np.tensordot((rows @ rows.T).reshape(4, bond, 4, bond), gram, ((0, 2), (0, 2)))
        metric = metric.transpose(0, 2, 1, 3).reshape(bond * len(factor), -1)
        parts.append(_choose_directions(network, leaf, centre, factor, metric, count, cutoff))

    # Form the centre on the chosen directions.
    old_centre = network.dress(centre, network.array(centre), leaves)
    tensor = _new_centre(old_centre, axes, gate.core, [part.projector for part in parts])

    # Turn each bond to its singular vectors, and share their weights between centre and leaf.
    turns = []
    for leaf, axis, part in zip(leaves, axes, parts, strict=True):
        weights, vectors = _spectrum(tensor, axis)
        kept = int(np.sum(weights > _GRAM_NOISE * cutoff**2 * weights[0]))
        roots = network.set_weights(centre, leaf, np.sqrt(weights[:kept]))
        turns.append(vectors[:, :kept] / roots)
        new = transform_axis(part.isometry, network.axis(leaf, centre), vectors[:, :kept] * roots)
        network.store(leaf, network.dress(leaf, new, [centre], power=-1))
    for axis, turn in zip(axes, turns, strict=True):
        tensor = transform_axis(tensor, axis, turn)
    network.store(centre, network.dress(centre, tensor, leaves, power=-1))
    return float(sum(part.discarded for part in parts))


def _spectrum(tensor: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The squared singular values of one axis, largest first, and their vectors."""
    rows = unfold(tensor, axis)
    weights, vectors = np.linalg.eigh(rows @ rows.T)
    return np.abs(weights[::-1]), vectors[:, ::-1]


def _choose_directions(
    network: GaugedNetwork,
    leaf: int,
    centre: int,
    factor: np.ndarray,
    metric: np.ndarray,
    count: int,
    cutoff: float,
) -> _Leaf:
    axis = network.axis(leaf, centre)
    tensor = np.moveaxis(network.dress(leaf, network.array(leaf), [centre]), (0, axis), (-2, -1))
    outer, bond = tensor.shape[:-2], tensor.shape[-1]
    matrix = tensor.reshape(-1, 4 * bond)
    q = orthonormalize(matrix)
    enlarged = np.tensordot((q.T @ matrix).reshape(-1, 4, bond), factor, (1, 2))  # a, D, s, out
    enlarged = enlarged.transpose(0, 3, 1, 2).reshape(4 * q.shape[1], -1)
    root = np.linalg.cholesky(metric + _RIDGE * np.trace(metric) * np.eye(len(metric)))
    chosen = split(enlarged @ root, count, cutoff)
    isometry = (q @ chosen.isometry.reshape(q.shape[1], -1)).reshape(*outer, 4, -1)
    projector = (enlarged.T @ chosen.isometry).reshape(bond, len(factor), -1)
    return _Leaf(np.moveaxis(isometry, (-2, -1), (0, axis)), projector, chosen.discarded)


def _new_centre(
    centre: np.ndarray, axes: Sequence[int], core: np.ndarray, projectors: Sequence[np.ndarray]
) -> np.ndarray:
    """Join the centre's bonds D to the core's arms s, through the projectors [D, s, k].

    The first half of the projectors go into the centre and the rest into the core, and one matrix
    product joins the two. They are laid out for it as they grow, so nothing large is transposed.
    """
    half = len(axes) // 2
    spectators = [axis for axis in range(1, centre.ndim) if axis not in axes]
    by_direction = [np.ascontiguousarray(each.transpose(2, 0, 1)) for each in projectors]

    # From (D of the first half, spectators, D of the rest, in) to (k, spectators, D, in, s).
    left = centre.transpose(*axes[:half], *spectators, *axes[half:], 0).reshape(1, -1)
    for projector in by_direction[:half]:
        directions, bond, _ = projector.shape
        rows = left.reshape(len(left), 1, bond, -1).swapaxes(2, 3)
        left = (rows @ projector).reshape(len(left) * directions, -1)

    # From (out, s of the rest, in, s of the first half) to (out, k; D; in, s).
    right = core.transpose(0, *range(2 + half, core.ndim), *range(1, 2 + half)).reshape(4, 1, -1)
    for projector in by_direction[half:]:
        directions, bond, arm = projector.shape
        outer, bonds, _ = right.shape
        product = projector[:, None] @ right.reshape(outer, 1, bonds, arm, -1)
        right = product.reshape(outer * directions, bonds * bond, -1)

    columns = right.reshape(len(right), -1).T
    joined = left.reshape(-1, len(columns)) @ columns
    order = [*axes[:half], *spectators, 0, *axes[half:]]
    sizes = dict(enumerate(centre.shape)) | dict(zip(axes, map(len, by_direction), strict=True))
    return joined.reshape([sizes[axis] for axis in order]).transpose(np.argsort(order))
