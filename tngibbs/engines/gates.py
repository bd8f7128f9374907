"""Channels as gates on tensors of Pauli coefficients."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy.sparse.csgraph import connected_components

from tngibbs.sampler.channels import MAX_TRANSFER_QUBITS, Channel

Gate = Callable[[np.ndarray], np.ndarray]
"""Maps a block of shape (A, 4^k, B) to a new one, acting on the middle axis."""

CACHE_BYTES = 2**29


LETTER_WEIGHTS = np.array([1.0, 0.5, 0.5, 0.5])
"""The tensor networks store ⟨P⟩ / 2^k for a string of k letters.

A truncation keeps what has the most norm. Unweighted, that is the countless long strings; with
this weight it is the short ones, of which observables are made.
"""


class Gates:
    """Builds each transfer matrix once, and uses Kraus operators where one does not fit."""

    def __init__(self, weighted: bool = False) -> None:
        self._letters = LETTER_WEIGHTS if weighted else np.ones(4)
        self._built: dict[tuple[Channel, tuple[int, ...]], Gate] = {}
        self._bytes = 0

    def get(self, channel: Channel, places: Sequence[int]) -> Gate:
        """The gate for a block whose middle axis has the channel's qubits sorted by `places`."""
        order = tuple(sorted(range(len(places)), key=places.__getitem__))
        if (channel, order) not in self._built:
            size = 8 * 16**channel.qubits
            # A disordered chain has a matrix for every site, which would fill the memory.
            fits = channel.qubits <= MAX_TRANSFER_QUBITS and self._bytes + size <= CACHE_BYTES
            self._bytes += size if fits else 0
            build = _matrix_gate if fits else _kraus_gate
            self._built[channel, order] = build(channel, order, self._letters)
        return self._built[channel, order]


def _matrix_gate(channel: Channel, order: tuple[int, ...], letters: np.ndarray) -> Gate:
    qubits, size = channel.qubits, 4**channel.qubits
    weights = reduce(np.kron, [letters] * qubits)
    tensor = channel.transfer_matrix().reshape((4, 4) * qubits)
    matrix = np.ascontiguousarray(tensor.transpose(*order, *(qubits + axis for axis in order)))
    matrix = matrix.reshape(size, size) * np.outer(weights, 1 / weights)

    if size > 64 and len(sectors := _sectors(matrix)) > 1:
        return _sector_gate(matrix, sectors)

    def gate(block: np.ndarray) -> np.ndarray:
        outer, _, inner = block.shape
        if outer == 1 or (size <= 64 and inner >= 8):
            return matrix @ block
        # One large product: BLAS would repack a big matrix for each slice of the block.
        rows = block.transpose(0, 2, 1).reshape(-1, size) @ matrix.T
        return rows.reshape(outer, inner, size).transpose(0, 2, 1)

    return gate


def _sectors(matrix: np.ndarray) -> list[np.ndarray]:
    """Groups of strings that a symmetry keeps apart. A real H, for one, keeps the parity of Y."""
    _, labels = connected_components(np.abs(matrix) > 1e-15, directed=False)
    labels = np.where(np.bincount(labels)[labels] < 16, -1, labels)  # the tiny ones go together
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _sector_gate(matrix: np.ndarray, sectors: list[np.ndarray]) -> Gate:
    parts = [(rows, matrix[np.ix_(rows, rows)]) for rows in sectors]

    def gate(block: np.ndarray) -> np.ndarray:
        outer, _, inner = block.shape
        image = np.empty(block.shape)
        for rows, part in parts:
            columns = block.swapaxes(0, 1)[rows].reshape(len(rows), -1)
            image.swapaxes(0, 1)[rows] = (part @ columns).reshape(-1, outer, inner)
        return image

    return gate


def _kraus_gate(channel: Channel, order: tuple[int, ...], letters: np.ndarray) -> Gate:
    qubits, size = channel.qubits, 4**channel.qubits
    weights = reduce(np.kron, [letters] * qubits)
    axes = (0, qubits + 1, *(1 + order.index(qubit) for qubit in range(qubits)))
    batch = max(1, 2**15 // size)  # keeps the temporaries in the processor's cache

    def gate(block: np.ndarray) -> np.ndarray:
        tensor = block.reshape(len(block), *(4,) * qubits, -1).transpose(axes)
        rows = tensor.copy().reshape(-1, size)
        for start in range(0, len(rows), batch):
            part = rows[start : start + batch]
            part[...] = channel.act_on_paulis(part / weights) * weights
        return rows.reshape(tensor.shape).transpose(np.argsort(axes)).reshape(block.shape)

    return gate
