"""A panel for each fluctuation, order parameter and entropy, beside its Gibbs value if known."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from tngibbs.plots.colours import EXACT, RUN
from tngibbs.reports.values import scalars
from tngibbs.simulation.result import Result

_PAIR_COLOURS = (RUN, "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DRAWN_ELSEWHERE = ("energy_density", "correlator", "profile")
_FARTHEST = 12  # bonds; on a linear scale a correlator is not seen beyond
_MOST_NUMBERS = 16
_MOST_MARKERS = 40
_PIXELS = 300
_ROUNDING = 1e-13  # of an entropy

Panel = Callable[[Axes, Result], None]


def measurement_panels(result: Result) -> list[Panel]:
    panels: list[Panel] = []
    if table := result.final.get("structure_factor"):
        is_a_map = np.ndim(table["q"]) == 2 and "wave_vectors" not in result.spec["measure"]
        if is_a_map and np.linalg.matrix_rank(table["q"]) == 2:
            panels += [
                partial(_structure_map, name) for name, *_ in _series(result, "structure_factor")
            ]
        else:
            panels.append(_structure_curve)
    panels += [draw for key, draw in _PANELS.items() if key in result.final]
    if set(_numbers_of(result.final)) - {"specific_heat", "magnetization", "paulis"}:
        panels.append(_numbers)
    return panels


def _series(result: Result, key: str) -> Iterator[tuple[str, Any, Any, dict[str, Any]]]:
    """The name, the table, its errors and the markers: of the run, and of the Gibbs state."""
    yield "sampler", result.final[key], (result.stderr or {}).get(key), {"fmt": "o", "color": RUN}
    if key in (result.gibbs or {}):
        assert result.gibbs
        yield "Gibbs state", result.gibbs[key], None, {"fmt": "x", "color": EXACT, "zorder": 3}


def _spin(result: Result) -> str:
    return result.spec["measure"].get("axis", "z") * 2


def _structure_curve(axes: Axes, result: Result) -> None:
    q = np.array(result.final["structure_factor"]["q"]) / math.pi
    places = q if q.ndim == 1 else np.arange(len(q))
    for name, table, errors, style in _series(result, "structure_factor"):
        if len(q) > _MOST_MARKERS:
            style["fmt"] = "-" if name == "sampler" else "--"
        axes.errorbar(places, table["value"], errors and errors["value"], label=name, **style)
    if q.ndim == 2 and len(q) <= _MOST_NUMBERS:
        axes.set_xticks(places, [f"({x:z.2g}, {y:z.2g})" for x, y in q], rotation=45, size="small")
    is_numbered = q.ndim == 2 and len(q) > _MOST_NUMBERS
    axes.set(
        xlabel="number of $q$" if is_numbered else "$q / π$", ylabel=f"$S^{{{_spin(result)}}}(q)$"
    )


def _structure_map(shown: str, axes: Axes, result: Result) -> None:
    """Each point takes the value of the nearest wave vector, so that nothing is interpolated."""
    tables = {name: table for name, table, *_ in _series(result, "structure_factor")}
    q, values = np.array(tables[shown]["q"]) / math.pi, np.array(tables[shown]["value"])
    tree = KDTree(q)
    spacing = max(np.diff(np.unique(part.round(9))).max() for part in q.T)
    spacing = max(spacing, tree.query(q, 2)[0][:, 1].max())
    is_a_grid = len(q) == math.prod(len(np.unique(part.round(9))) for part in q.T)
    # The furthest that a point of a square or a triangular grid's cell lies from its middle:
    reach = spacing / math.sqrt(2 if is_a_grid else 3)
    margin = spacing / 2 if is_a_grid else reach
    low, high = q.min(axis=0) - margin, q.max(axis=0) + margin
    pixels = np.stack(np.meshgrid(*np.linspace(low, high, _PIXELS).T), axis=-1)
    distance, nearest = tree.query(pixels)
    image = np.where(distance <= reach, values[nearest], np.nan)
    largest = max(max(table["value"]) for table in tables.values())
    extent = (low[0], high[0], low[1], high[1])
    drawn = axes.imshow(image, origin="lower", extent=extent, vmin=0, vmax=largest, cmap="magma")
    if len(q) <= 4 * _MOST_MARKERS:
        axes.plot(*q.T, ".", color="0.5", markersize=3)
    axes.set(xlabel="$q_x / π$", ylabel="$q_y / π$", title=f"$S^{{{_spin(result)}}}(q)$, {shown}")
    axes.figure.colorbar(drawn, ax=axes, shrink=0.8)


def _correlators(axes: Axes, result: Result) -> None:
    final = result.final["correlators"]
    distance = np.array(final["distance"], dtype=float)
    near = (distance > 0) & (distance <= _FARTHEST)
    for number, pair in enumerate(key for key in final if key not in ("origin", "distance")):
        for name, table, errors, style in _series(result, "correlators"):
            label = pair if name == "sampler" else name if number == 0 else None
            if name == "sampler":
                style["color"] = _PAIR_COLOURS[number % len(_PAIR_COLOURS)]
            bars = np.array(errors[pair])[near] if errors else None
            axes.errorbar(distance[near], np.array(table[pair])[near], bars, label=label, **style)
    axes.legend(fontsize="small")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=f"distance from site {final['origin']}", ylabel="connected correlator")


def _mutual_information(axes: Axes, result: Result) -> None:
    for name, table, errors, style in _series(result, "mutual_information"):
        distance, values = np.array(table["distance"], dtype=float), np.array(table["value"])
        bars = np.array(errors["value"]) if errors else np.zeros(len(values))
        shown = (distance > 0) & (values > np.maximum(bars, _ROUNDING))
        axes.errorbar(distance[shown], values[shown], bars[shown], label=name, **style)
        if shown.any():
            axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    origin = result.final["mutual_information"]["origin"]
    axes.set(xlabel=f"distance from site {origin}", ylabel="mutual information (nats)")


def _block_entropy(axes: Axes, result: Result) -> None:
    sizes = np.array([len(block) for block in result.final["block_entropy"]["blocks"]])
    for name, table, errors, style in _series(result, "block_entropy"):
        axes.errorbar(sizes, table["value"], errors and errors["value"], label=name, **style)
    ends = np.array([0, sizes.max()])
    axes.plot(ends, ends * math.log(2), ":", color="0.5", label="maximally mixed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="sites in the block", ylabel="block entropy (nats)")


def _block_information(axes: Axes, result: Result) -> None:
    pairs = result.final["block_mutual_information"]["pairs"]
    places = range(len(pairs))
    for name, table, errors, style in _series(result, "block_mutual_information"):
        axes.errorbar(places, table["value"], errors and errors["value"], label=name, **style)
    if len(pairs) <= _MOST_NUMBERS:
        axes.set_xticks(places, [f"{first}:{second}" for first, second in pairs])
    axes.set(xlabel="pair of blocks", ylabel="mutual information (nats)")


def _numbers_of(table: dict[str, Any]) -> dict[str, Any]:
    """The observables that are single numbers, and have no panel of their own."""
    own = (*_DRAWN_ELSEWHERE, *_PANELS, "structure_factor")
    return {key: value for key, value in table.items() if key not in own}


def _numbers(axes: Axes, result: Result) -> None:
    values = dict(list(scalars(_numbers_of(result.final)).items())[:_MOST_NUMBERS])
    errors, gibbs = scalars(result.stderr or {}), scalars(result.gibbs or {})
    rows = range(len(values))
    bars = [errors.get(label) or 0.0 for label in values]
    axes.errorbar(list(values.values()), rows, xerr=bars, fmt="o", color=RUN, label="sampler")
    if gibbs:
        exact = np.array([gibbs.get(label) for label in values], dtype=float)
        axes.plot(exact, rows, "x", color=EXACT, label="Gibbs state", zorder=3)
    axes.set_yticks(rows, [f"{label} = {value:z.4f}" for label, value in values.items()], size=8)
    axes.axvline(0, color="0.5", lw=0.8)
    axes.set(ylim=(len(values) - 0.5, -0.5), xlabel="value")


_PANELS: dict[str, Panel] = {
    "correlators": _correlators,
    "mutual_information": _mutual_information,
    "block_entropy": _block_entropy,
    "block_mutual_information": _block_information,
}
