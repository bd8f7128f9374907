"""One look for every figure."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
"""Okabe and Ito's palette, which stays apart under colour blindness."""

EXACT: dict[str, Any] = {"color": "#222222", "linewidth": 1.1}
ENERGY_ERROR = r"energy-density error $|E - E_\beta|$"
BETA = r"inverse temperature $\beta$"
TIME = r"time $t$"


def applied() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "axes.prop_cycle": matplotlib.cycler(color=COLORS),
            "axes.grid": True,
            "axes.titlesize": 10,
            "grid.alpha": 0.25,
            "font.size": 9.5,
            "legend.fontsize": 8.5,
            "lines.linewidth": 1.4,
            "lines.markersize": 4,
        }
    )


def panels(columns: int, rows: int = 1, **sharing: Any) -> tuple[Figure, np.ndarray]:
    """A figure, and its axes row by row."""
    figure = Figure(figsize=(max(5.2, 3.9 * columns), 3.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        if not (axes.get_xlabel() and axes.get_ylabel()):
            raise ValueError(f"An axis of {path.name} has no label.")
    figure.savefig(path, dpi=120, metadata={"Software": None})
