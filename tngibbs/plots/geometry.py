"""A lattice's bonds, drawn where they lie."""

import itertools

import networkx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from tngibbs.models.lattice import Lattice

_STUB = 0.5  # of a bond that wraps, drawn at each of its ends


def draw_bonds(axes: Axes, lattice: Lattice) -> np.ndarray:
    """Returns the sites' points. A graph without positions gets a spring layout."""
    points = np.array(lattice.points, dtype=float)
    if not lattice.points:
        points = np.array(list(networkx.spring_layout(lattice.to_networkx(), seed=0).values()))
    ends = points[np.reshape(lattice.bonds, (-1, 2)).astype(int)]
    first, second = ends[:, 0], ends[:, 1]
    shifts = _periods(lattice)
    images = (second - first)[:, None] + shifts
    nearest = np.linalg.norm(images, axis=-1).round(9).argmin(axis=1)
    wraps = nearest > 0
    stubs = _STUB * images[wraps, nearest[wraps]]
    leaving = np.stack([first[wraps], first[wraps] + stubs], axis=1)
    arriving = np.stack([second[wraps], second[wraps] - stubs], axis=1)
    axes.add_collection(LineCollection(list(ends[~wraps]), colors="0.7", zorder=0))
    axes.add_collection(LineCollection([*leaving, *arriving], colors="0.7", ls=":", zorder=0))
    return points


def _periods(lattice: Lattice) -> np.ndarray:
    """The translations to the neighbouring copies of a torus, starting with none."""
    if not lattice.repeats:
        return np.zeros((1, 2))
    turns = itertools.product(*((0, -1, 1) if wraps else (0,) for wraps in lattice.periodic))
    return (np.array(list(turns)) * lattice.repeats) @ np.array(lattice.primitive)
