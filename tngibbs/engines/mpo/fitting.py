"""A gate's MPO applied to a stretch of the chain, by one sweep of two-site variational fitting.

    ╭──●──A──A──◁──╮         the stretch, with all of its weight on the first site
    │  │  │  │  │  │
    │  W──W──W──W  │         the gate
    │  │  │  │  │  │
    ╰──▷──╯  ╰──◁──╯         on the left the new tensors, on the right a guess at them

A first pass contracts the network from the right, and a second finds each new tensor from the two
open sites.
"""

from functools import lru_cache

import numpy as np

from tngibbs.engines.linalg import orthonormalize, split
from tngibbs.engines.mpo.pairs import PairedStretch

_SPARE = 6  # directions that the guess has beyond the old tensors', so that a bond can grow


def fit(stretch: PairedStretch, max_bond: int, cutoff: float) -> tuple[list[np.ndarray], float]:
    """Left isometries and a last tensor, which is not normalized, and the weight discarded."""
    spare = _SPARE
    while True:
        networks = _from_the_right(stretch, spare)
        fitted, discarded = _from_the_left(stretch, networks, max_bond, cutoff)
        growth = max(len(new) - len(old) for new, old in zip(fitted, stretch.tensors, strict=True))
        if growth < spare:
            return fitted, discarded
        spare = 2 * growth  # the guess had too little room to show all that the gate makes


def _from_the_right(stretch: PairedStretch, spare: int) -> list[np.ndarray]:
    """For each inner bond, the network on its right as a matrix (pairs, open letter and guess).

    The guess is the old tensor, and `spare` random mixtures of what the gate makes of it.
    """
    environment = np.eye(stretch.tensors[-1].shape[2])[None]
    networks: list[np.ndarray] = []
    for site in range(len(stretch.tensors) - 1, 0, -1):
        rows = stretch.leftward(environment, site)
        networks.insert(0, rows)
        if site > 1:
            tensor, bond = stretch.tensors[site], stretch.bonds[site]
            old = np.zeros((4, environment.shape[2], len(tensor)))
            old[:, : tensor.shape[2]] = tensor.transpose(1, 2, 0)
            mixtures = rows.T @ (bond.weights()[:, None] * _random(bond.pairs, spare))
            guess = _enlarged(old.reshape(-1, len(tensor)), mixtures)
            environment = bond.padded(rows @ guess)
    return networks


def _from_the_left(
    stretch: PairedStretch, networks: list[np.ndarray], max_bond: int, cutoff: float
) -> tuple[list[np.ndarray], float]:
    environment, fitted, discarded = np.eye(len(stretch.tensors[0]))[None], [], 0.0
    for site, network in enumerate(networks):
        rows = stretch.rightward(environment, site)
        part = split(rows.T @ network, max_bond, cutoff)
        fitted.append(_as_tensor(part.isometry))
        discarded += part.discarded
        environment = stretch.bonds[site + 1].padded(rows @ part.isometry)
    last = stretch.rightward(environment, len(fitted)).T
    return [*fitted, _as_tensor(last)], discarded


def _as_tensor(matrix: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrix.reshape(4, -1, matrix.shape[1]).swapaxes(0, 1))


def _enlarged(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    enlarged = orthonormalize(np.hstack([basis, columns]))
    enlarged[:, : basis.shape[1]] = basis  # QR may have changed their signs
    return enlarged


@lru_cache(maxsize=8)
def _noise(count: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=count)


def _random(rows: int, columns: int) -> np.ndarray:
    """The same numbers at every call, so that a resumed run repeats the original."""
    count = rows * columns
    return _noise(1 << count.bit_length())[:count].reshape(rows, columns)
