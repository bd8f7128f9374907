"""Exact shots from a network that a narrow cut can sweep: a chain, a ring, a ladder or a tree.

    ●──●──●─┊─A──○──○──○      ● drawn: one tensor on the cut for each shot
    0  1  1 ┊ │               ○ traced out: one tensor for all shots
             bit?

The time is linear in the sites and in the shots.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tngibbs.engines.shots import Draws, site_by_site
from tngibbs.models.bitstrings import Bitstrings, noted

_BATCH_ENTRIES = 2**19  # of the cut, for all shots of a batch: 4 MB


class Piece(NamedTuple):
    """A site's `weights`, with the axes (bit, *`bonds`). Each bond is named by two pieces."""

    site: int
    weights: np.ndarray
    bonds: Sequence[Hashable]


class _Step(NamedTuple):
    """`matrices[bit]` replaces the cut's `closed` axes by new bonds, which become its last."""

    site: int
    cut: tuple[int, ...]
    closed: list[int]
    matrices: np.ndarray

    @property
    def kept(self) -> list[int]:
        return [axis for axis in range(len(self.cut)) if axis not in self.closed]


def _steps(pieces: Sequence[Piece]) -> Iterator[_Step]:
    cut: dict[Hashable, int] = {}
    for site, weights, bonds in pieces:
        old, new = [b for b in bonds if b in cut], [b for b in bonds if b not in cut]
        ordered = weights.transpose(0, *(1 + bonds.index(bond) for bond in old + new))
        matrices = ordered.reshape(2, math.prod(cut[bond] for bond in old), -1)
        yield _Step(site, tuple(cut.values()), [list(cut).index(b) for b in old], matrices)
        cut = {bond: size for bond, size in cut.items() if bond not in old}
        cut |= {bond: weights.shape[1 + bonds.index(bond)] for bond in new}


def widest_cut(pieces: Sequence[Piece]) -> int:
    return max(math.prod(step.cut) for step in _steps(pieces))


def narrow_shots(pieces: Sequence[Piece], shots: int, generator: np.random.Generator) -> Bitstrings:
    """The sites are drawn in the order of the `pieces`."""
    steps = list(_steps(pieces))
    closings = _closings(steps)

    def follow(draws: Draws, numbers: range) -> None:
        drawn = np.ones((draws.shots, 1))
        for step, closing in zip(steps, closings, strict=True):
            weights = drawn @ closing
            bits = draws.draw(step.site, weights)
            by_bond = drawn.reshape(-1, *step.cut)
            by_bond = by_bond.transpose(0, *(1 + axis for axis in step.kept + step.closed))
            rows = by_bond.reshape(-1, step.matrices.shape[1])
            if_0, if_1 = ((rows @ matrix).reshape(draws.shots, -1) for matrix in step.matrices)
            drawn = np.where(bits[:, None], if_1, if_0)
            drawn /= np.where(bits, weights[:, 1], weights[:, 0])[:, None]

    batch = _BATCH_ENTRIES // max(map(len, closings))
    return noted(site_by_site(follow, (shots, len(steps)), generator, batch), method="exact")


def _closings(steps: Sequence[_Step]) -> list[np.ndarray]:
    """For each step, the matrix from the cut before it to the weights of its two bits."""
    closings, rest = [], np.ones(1)
    for step in reversed(steps):
        axes = step.kept + step.closed
        joined = rest.reshape(-1, step.matrices.shape[2]) @ step.matrices.swapaxes(1, 2)
        by_bond = joined.reshape(2, *(step.cut[axis] for axis in axes))
        closing = by_bond.transpose(*(1 + np.argsort(axes)), 0).reshape(-1, 2)
        closings.append(closing / (np.linalg.norm(closing) or 1.0))
        rest = closings[-1].sum(axis=1)
    return closings[::-1]
