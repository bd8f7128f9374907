"""Sums of Pauli strings acting on batches of state vectors, with no matrix of the whole system."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from tngibbs.models.paulis import HADAMARD, PauliString, X, Y, Z, sparse_matrix

_BLOCK = 4


class VectorOperator:
    """All diagonal terms make one vector, and the terms within a few adjacent sites one matrix.

    Of the others, those that flip the same sites act together, as XX and YY do.
    """

    def __init__(self, terms: Mapping[PauliString, float], sites: int) -> None:
        self._sites = sites
        self._diagonal = np.zeros((2,) * sites)
        self._others: dict[tuple[int, ...], np.ndarray] = {}
        blocks: dict[int, dict[PauliString, float]] = defaultdict(dict)
        for string, value in terms.items():
            if all(letter == Z for _, letter in string):
                self._diagonal += value * _signs(string, sites)
            elif (start := string[0][0] // _BLOCK * _BLOCK) > string[-1][0] - _BLOCK:
                blocks[start][tuple((site - start, letter) for site, letter in string)] = value
            else:
                axes, factors = _flips(string), value * _phases(string, sites)
                self._others[axes] = self._others.get(axes, 0.0) + factors
        self._blocks = [
            (start, sparse_matrix(local, min(_BLOCK, sites - start)).toarray())
            for start, local in blocks.items()
        ]
        self.real = all(sum(letter == Y for _, letter in string) % 2 == 0 for string in terms)

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """The operator times each row."""
        image = vectors * self._diagonal.ravel()
        image = image if self.real else image.astype(complex)
        for start, matrix in self._blocks:
            view = vectors.reshape(len(vectors) << start, len(matrix), -1)
            product = view[:, :, 0] @ matrix.T if view.shape[2] == 1 else matrix @ view
            image += product.reshape(image.shape)
        tensor = vectors.reshape(-1, *(2,) * self._sites)
        for axes, factors in self._others.items():
            image += (np.flip(tensor, axes) * factors).reshape(image.shape)
        return image


def apply_string(string: PauliString, vectors: np.ndarray, factor: float = 1.0) -> np.ndarray:
    sites = vectors.shape[1].bit_length() - 1
    tensor = vectors.reshape(-1, *(2,) * sites)
    flipped = np.flip(tensor, _flips(string))
    return (flipped * (factor * _phases(string, sites))).reshape(vectors.shape)


def _flips(string: PauliString) -> tuple[int, ...]:
    """The axes that a string reverses, after the axis of the batch."""
    return tuple(1 + site for site, letter in string if letter != Z)


def _phases(string: PauliString, sites: int) -> np.ndarray:
    phase = (1, -1j, -1, 1j)[sum(letter == Y for _, letter in string) % 4]
    return phase * _signs(string, sites)


def outcome_chances(vectors: np.ndarray, letter: int) -> np.ndarray:
    """Each row's distribution when every site is measured along one axis. A bit 0 stands for +1."""
    if letter != Z:
        to_z = HADAMARD if letter == X else HADAMARD @ np.diag([1, -1j])
        for site in range(vectors.shape[1].bit_length() - 1):
            vectors = (to_z @ vectors.reshape(len(vectors) << site, 2, -1)).reshape(vectors.shape)
    return np.abs(vectors) ** 2


def _signs(string: PauliString, sites: int) -> np.ndarray:
    signs = np.ones((1,) * sites)
    for site, letter in string:
        if letter != X:
            signs = signs * np.array([1, -1]).reshape(2, *(1,) * (sites - site - 1))
    return signs
