"""A gate's MPO applied to a stretch of the chain, by one sweep of two-site variational fitting.

    ╭──●──A──A──◁──╮         the stretch, with all of its weight on the first site
    │  │  │  │  │  │
    │  W──W──W──W  │         the gate
    │  │  │  │  │  │
    ╰──▷──╯  ╰──◁──╯         on the left the new tensors, on the right a guess at them

A first pass contracts the network from the right, and a second finds each new tensor from the two
open sites. A trimmed MPO would shift local values in the same way at every step, and the shifts
would add up. So the exact gate is applied to the stretch's reduced state, which is cheap, and the
difference is added to what is fitted. Trimming then moves no string that lies within the stretch.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tngibbs.engines.gates import Gate
from tngibbs.engines.linalg import orthonormalize, split
from tngibbs.engines.mpo.pairs import PairedStretch
from tngibbs.machine.threads import side_by_side

_SPARE = 6  # directions that the guess has beyond the old tensors', so that a bond can grow


class _Correction(NamedTuple):
    """The term `left` ⊗ `strings` ⊗ `right`, on the left bond, the sites and the right bond."""

    left: np.ndarray
    strings: np.ndarray
    right: np.ndarray


class _Ahead(NamedTuple):
    """For each inner bond, the network on its right as a matrix (pairs, open letter and guess).

    `guesses` are the tensors of the third site and those after it, as (letter and right, left).
    """

    networks: list[np.ndarray]
    guesses: list[np.ndarray]


def fit(
    stretch: PairedStretch,
    exact: Gate,
    ends: tuple[np.ndarray, np.ndarray],
    max_bond: int,
    cutoff: float,
) -> tuple[list[np.ndarray], float]:
    """Left isometries and a last tensor, which is not normalized, and the weight discarded.

    The two vectors `ends` trace out the rest of the chain.
    """
    spare = _SPARE
    ahead, added = side_by_side(
        partial(_from_the_right, stretch, spare), partial(_correction, stretch, exact, *ends)
    )
    while True:
        fitted, discarded = _from_the_left(stretch, added, ahead, max_bond, cutoff)
        growth = max(len(new) - len(old) for new, old in zip(fitted, stretch.tensors, strict=True))
        if growth < spare:
            return fitted, discarded
        spare = 2 * growth  # the guess had too little room to show all that the gate makes
        ahead = _from_the_right(stretch, spare)


def _correction(
    stretch: PairedStretch, exact: Gate, left: np.ndarray, right: np.ndarray
) -> _Correction:
    """What the trimmed gate misses of the stretch's reduced state."""
    reduced, traced = left[None], np.eye(len(left))
    for tensor in stretch.tensors:
        reduced = (reduced @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
        traced = traced @ tensor[:, 0]
    missed = exact((reduced @ right)[None, :, None]).ravel() - stretch.column(left, right)
    # Outside, the term goes with the reduced states of the two sides, each of trace 1.
    trace = float(left @ traced @ right) or 1.0
    return _Correction(traced @ right / trace, missed, left @ traced / trace)


def _from_the_right(stretch: PairedStretch, spare: int) -> _Ahead:
    """The guess is the old tensor, and `spare` random mixtures of what the gate makes of it."""
    environment, ahead = np.eye(stretch.tensors[-1].shape[2])[None], _Ahead([], [])
    for site in range(len(stretch.tensors) - 1, 0, -1):
        rows = stretch.leftward(environment, site)
        ahead.networks.insert(0, rows)
        if site > 1:
            tensor, bond = stretch.tensors[site], stretch.bonds[site]
            old = np.zeros((4, environment.shape[2], len(tensor)))
            old[:, : tensor.shape[2]] = tensor.transpose(1, 2, 0)
            mixtures = rows.T @ (bond.weights()[:, None] * _random(bond.pairs, spare))
            guess = _enlarged(old.reshape(-1, len(tensor)), mixtures)
            ahead.guesses.insert(0, guess)
            environment = bond.padded(rows @ guess)
    return ahead


def _from_the_left(
    stretch: PairedStretch, added: _Correction, ahead: _Ahead, max_bond: int, cutoff: float
) -> tuple[list[np.ndarray], float]:
    # For each bond, the correction with the rows (strings so far) and the network's columns.
    corrections = [np.outer(added.strings, added.right).reshape(len(added.strings) // 4, -1)]
    for guess in reversed(ahead.guesses):
        corrections.insert(0, (corrections[0] @ guess).reshape(len(corrections[0]) // 4, -1))

    environment, fitted, discarded = np.eye(len(added.left))[None], [], 0.0
    overlaps = added.left[None]  # of each string so far with each direction of the new bond
    for site, (network, correction) in enumerate(zip(ahead.networks, corrections, strict=True)):
        rows = stretch.rightward(environment, site)
        part = split(rows.T @ network + _projected(correction, overlaps), max_bond, cutoff)
        tensor = _as_tensor(part.isometry)
        fitted.append(tensor)
        discarded += part.discarded
        environment = stretch.bonds[site + 1].padded(rows @ part.isometry)
        overlaps = (overlaps @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
    rows = stretch.rightward(environment, len(fitted))
    last = rows.T + _projected(added.strings[:, None], overlaps) * added.right
    return [*fitted, _as_tensor(last)], discarded


def _projected(strings: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """From the rows (earlier strings, letter) to the rows (letter, new bond)."""
    on_bond = overlaps.T @ strings.reshape(len(overlaps), -1)
    return on_bond.reshape(len(on_bond), 4, -1).swapaxes(0, 1).reshape(4 * len(on_bond), -1)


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
