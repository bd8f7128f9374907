"""Values on every site of a lattice, drawn in place."""

import networkx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tngibbs.reports.summary import title
from tngibbs.simulation.result import Result
from tngibbs.specs.model import ModelSpec, build_lattice


def lattice_maps(result: Result) -> Figure | None:
    """Heat maps of the profile and the correlator. None for a chain, or if neither was measured."""
    lattice, final = build_lattice(ModelSpec(**result.spec["model"])), result.final
    maps = {}
    if profile := final.get("profile"):
        maps["energy per site"] = np.array(profile["energy"])
        maps |= {rf"$\langle S^{axis}\rangle$": np.array(profile[axis]) for axis in "xz"}
    if correlator := final.get("correlator"):
        values = np.array(correlator["value"])
        values[correlator["origin"]] = np.nan  # its own variance would drown the rest
        maps[f"correlator from site {correlator['origin']}"] = values
    if lattice.kind == "chain" or lattice.sites < 2 or not maps:
        return None

    figure = Figure(figsize=(4 * len(maps), 3.7), layout="constrained")
    figure.suptitle(title(result.spec))
    points = np.array(lattice.points, dtype=float)
    if not lattice.points:
        points = np.array(list(networkx.spring_layout(lattice.to_networkx(), seed=0).values()))
    for (name, values), axes in zip(
        maps.items(), figure.subplots(1, len(maps), squeeze=False)[0], strict=True
    ):
        low, high = np.nanmin(values), np.nanmax(values)
        reach = max(-low, high, 1e-3)  # so that rounding noise about zero is drawn as zero
        signed = low * high <= 0 or reach == 1e-3
        pad = max(0.0, 1e-3 - (high - low)) / 2
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        style = style if signed else {"cmap": "viridis", "vmin": low - pad, "vmax": high + pad}
        if lattice.shape:
            drawn = axes.imshow(values.reshape(lattice.shape), **style)
            axes.set(xlabel="column", ylabel="row")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(integer=True))
        else:
            axes.add_collection(
                LineCollection(list(points[list(lattice.bonds), :]), colors="0.7", zorder=0)
            )
            drawn = axes.scatter(
                *points.T, c=values, s=min(150, 6000 / len(values)), edgecolors="0.5", **style
            )
            axes.set_aspect("equal")
            axes.axis("off")
        axes.set_title(name)
        figure.colorbar(drawn, ax=axes, shrink=0.8)
    return figure
