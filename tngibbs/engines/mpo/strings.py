"""Short Pauli strings, read off a chain of arrays (left, 4, right) with the rest traced out."""

import math
from collections.abc import Sequence

import numpy as np


def tracing_vectors(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each bond, the unit vector that traces out the places on its left."""
    vectors = [np.ones(1)]
    for tensor in tensors:
        vector = vectors[-1] @ tensor[:, 0]
        vectors.append(vector / (math.sqrt(vector @ vector) or 1.0))
    return vectors


def strings_on(tensors: Sequence[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Each of `rows`, continued by every string on these places. The last letter runs fastest."""
    for tensor in tensors:
        rows = (rows @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
    return rows


def mirrored(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [np.ascontiguousarray(tensor.T) for tensor in reversed(tensors)]
