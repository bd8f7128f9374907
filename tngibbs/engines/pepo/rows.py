"""Boundaries of many open grids at once, which differ in the tensors of their upper rows.

Each shot of a sampling is such a grid, and so is each origin of a correlation. quimb takes one grid
at a time. Here every array has a first axis for the batch, of length 1 where all grids share it.

    ──a──U──A──      the upper boundary, with the axes (left, down, right)
         │u
    ──l──T──r──      a row's tensor, with the axes (up, left, down, right)
         │d
    ──c──W──C──      the lower boundary, with the axes (left, up, right)
"""

from collections.abc import Iterator, Sequence

import numpy as np

from tngibbs.engines.pepo.boundary import Grid

Row = Sequence[np.ndarray]

_CUTOFF = 1e-7  # of singular values, which are found from their squares


def traced(row: Row) -> list[np.ndarray]:
    """A row of a `Grid`, as a batch of one."""
    return [tensor[:1] for tensor in row]


def edge(width: int) -> list[np.ndarray]:
    """The boundary outside the first row."""
    return [np.ones((1, 1, 1, 1))] * width


def lower_boundaries(grid: Grid, bond: int) -> list[Row]:
    """For each row, the trace of all rows below it."""
    found: list[Row] = [edge(len(grid[0]))]
    for row in grid[:0:-1]:
        found.append(absorb(found[-1], [t.swapaxes(1, 3) for t in traced(row)], bond))
    return found[::-1]


def absorb(upper: Row, row: Row, bond: int, cutoff: float = _CUTOFF) -> list[np.ndarray]:
    """The boundary with one more row, compressed by its density matrices. Its norm is dropped."""
    joined = [_joined(*pair) for pair in zip(upper, row, strict=True)]
    grams = [np.ones((1, 1, 1))]
    for tensor in joined[:0:-1]:
        size, _, right = tensor.shape[1:]
        weighted = _flat(tensor, -1, right) @ grams[-1]
        grams.append(_scaled(_flat(weighted, size, -1) @ _flat(tensor, size, -1).mT))

    compressed, carried = [], np.ones((1, 1, 1))
    for tensor, gram in zip(joined[:-1], grams[:0:-1], strict=True):
        size, down, right = tensor.shape[1:]
        matrix = _flat(carried @ _flat(tensor, size, -1), -1, right)
        weights, vectors = np.linalg.eigh(matrix @ gram @ matrix.mT)
        kept = np.sum(weights > cutoff**2 * weights[:, -1:], axis=1).max().clip(1, bond)
        basis = vectors[:, :, -kept:]
        compressed.append(_flat(basis, -1, down, kept))
        carried = _scaled(basis.mT @ matrix)
    size, down, _ = joined[-1].shape[1:]
    return [*compressed, _scaled(carried @ _flat(joined[-1], size, down))[..., None]]


def passed(
    left: np.ndarray, upper: np.ndarray, tensor: np.ndarray, lower: np.ndarray
) -> np.ndarray:
    """All to the left of a column, with the axes (a, l, c), joined with it to (A, r, C)."""
    a, u, big_a = upper.shape[1:]
    c, d, big_c = lower.shape[1:]
    size, r = tensor.shape[2], tensor.shape[4]
    found = _flat(_flat(upper, a, -1).mT @ _flat(left, a, -1), u, big_a, size, c)
    found = _flat(found.transpose(0, 2, 4, 1, 3), -1, u * size) @ _flat(tensor, u * size, -1)
    found = _flat(found, big_a, c, d, r).transpose(0, 1, 4, 2, 3)
    return _flat(_flat(found, -1, c * d) @ _flat(lower, c * d, -1), big_a, r, big_c)


def to_the_right(upper: Row, row: Row, lower: Row) -> list[np.ndarray]:
    """For each column, all that lies to its right."""
    found = [np.ones((1, 1, 1, 1))]
    for above, tensor, below in list(zip(upper, row, lower, strict=True))[:0:-1]:
        mirrored = above.swapaxes(1, 3), tensor.swapaxes(2, 4), below.swapaxes(1, 3)
        found.append(_scaled(passed(found[-1], *mirrored)))
    return found[::-1]


def overlap(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.vecdot(_flat(left, -1), _flat(right, -1))


def ratios(upper: Row, row: Row, lower: Row, others: Row) -> Iterator[np.ndarray]:
    """For each column, the factor by which the network changes with its tensor from `others`."""
    left = np.ones((1, 1, 1, 1))
    for x, right in enumerate(to_the_right(upper, row, lower)):
        changed = passed(left, upper[x], others[x], lower[x])
        left = passed(left, upper[x], row[x], lower[x])
        yield overlap(changed, right) / overlap(left, right)
        left = _scaled(left)


def _joined(upper: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """With the axes (a l, d, A r)."""
    a, u, big_a = upper.shape[1:]
    size, d, r = tensor.shape[2:]
    product = _flat(upper.swapaxes(2, 3), -1, u) @ _flat(tensor, u, -1)
    by_bond = _flat(product, a, big_a, size, d, r).transpose(0, 1, 3, 4, 2, 5)
    return _flat(by_bond, a * size, d, big_a * r)


def _flat(array: np.ndarray, *shape: int) -> np.ndarray:
    return array.reshape(len(array), *shape)


def _scaled(array: np.ndarray) -> np.ndarray:
    """Each member of the batch with norm 1."""
    norms = np.linalg.norm(_flat(array, -1), axis=1)
    return array / np.where(norms, norms, 1.0).reshape(-1, *[1] * (array.ndim - 1))
