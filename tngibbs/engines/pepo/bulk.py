"""An infinite lattice's correlations from each site of its cell, as far as they reach.

A table is [place in the cell, rows down, columns to the right + radius]. It need not look upwards,
because a pair of sites can be read from either end.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tngibbs.engines.pepo.corners import CornerEnvironment
from tngibbs.engines.pepo.pairs import GridPairs
from tngibbs.machine.progress import stage
from tngibbs.models.lattice import Lattice

RADII = (4, 8, 14, 22, 32)  # of the windows; the last holds a correlation length of about 3
_NEGLIGIBLE_RIM = 1e-3  # of the sum of all the correlations' sizes
_ROUNDING = 1e-9
_SHORTER = 0.75  # of the radius. What lies between is more than all that lies beyond.


def cells_at(lattice: Lattice, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The places in the cell of the sites at these coordinates, anywhere in the plane."""
    window = np.reshape(lattice.cell, (-1, lattice.shape[-1]))
    return window[rows % len(window), columns % window.shape[1]]


def by_corners(
    lattice: Lattice, corners: CornerEnvironment, letter: int, bond: int, radius: int
) -> np.ndarray:
    """In a window whose first row holds one cell in its middle."""
    size, depth = max(lattice.cell) + 1, radius if len(lattice.shape) == 2 else 0
    rows, columns = np.ogrid[: depth + 1, -radius : size + radius]
    pairs = GridPairs(corners.framed(cells_at(lattice, rows, columns)), letter, bond)
    found = pairs.from_row(1, [1 + radius + place for place in range(size)], border=1)
    return np.array([found[k, :, 1 + k : 2 + k + 2 * radius] for k in range(size)])


def on_torus(pairs: np.ndarray, shape: Sequence[int], radius: int) -> np.ndarray:
    """From [origin, site], where the origins are the torus's first sites."""
    by_row = pairs.reshape(len(pairs), -1, shape[-1])[:, : radius + 1]
    columns = np.arange(-radius, radius + 1)
    return np.array([table[:, (k + columns) % shape[-1]] for k, table in enumerate(by_row)])


def widest_needed(
    table_at: Callable[[int], np.ndarray], radii: Sequence[int], variances: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The first table on whose rim the correlations have died out, and whether there is one."""
    for radius in radii:
        with stage(f"correlations within {radius} sites"):
            table = table_at(radius)
        table[:, 0, radius] = variances
        rows, columns = np.ogrid[: table.shape[1], -radius : radius + 1]
        rim = np.maximum(rows, np.abs(columns)) == radius
        if np.abs(table[:, rim]).sum() <= _NEGLIGIBLE_RIM * np.abs(table).sum() + _ROUNDING:
            return table, True
    return table, False


def around(
    lattice: Lattice, table: np.ndarray, place: int, is_shorter: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The displacements (x, y) from this place in the cell, and the correlations there."""
    radius = table.shape[2] // 2
    reach = int(_SHORTER * radius) if is_shorter else radius
    depth = min(reach, table.shape[1] - 1)
    rows, columns = np.mgrid[-depth : depth + 1, -reach : reach + 1].reshape(2, -1)
    is_above = rows < 0
    origins = np.where(is_above, cells_at(lattice, rows, place + columns), place)
    values = table[origins, np.abs(rows), radius + np.where(is_above, -columns, columns)]
    return np.column_stack([columns, -rows]).astype(float), values
