"""Pictures of a gadget and of the layout."""

import networkx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tngibbs.circuits.gadget import GadgetCircuit
from tngibbs.circuits.layout import Layout
from tngibbs.models.lattice import Lattice

_SITE, _ANCILLA, _IDLE = "#0072B2", "#D55E00", "#CCCCCC"
_LONGEST_DRAWN = 60


def draw_gadget(circuit: GadgetCircuit, ball: tuple[int, ...], title: str) -> Figure:
    czs = circuit.czs[:_LONGEST_DRAWN]
    figure = Figure(
        figsize=(3.5 + 0.45 * len(czs), 1.2 + 0.5 * circuit.qubits), layout="constrained"
    )
    axes = figure.subplots()
    rows = [*np.argsort(np.argsort(ball)), len(ball)]
    axes.hlines(rows, -2, 2 * len(czs) + 1, color=[_SITE] * len(ball) + [_ANCILLA], zorder=0)
    rotations = [(0, row) for row in rows]
    for index, edge in enumerate(czs):
        axes.plot([2 * index + 1] * 2, [rows[q] for q in edge], "o-", color="black", markersize=5)
        rotations += [(2 * index + 2, rows[q]) for q in edge]
    for x, y, label in [*((x, y, "U") for x, y in rotations), (-1.3, len(ball), "reset")]:
        box = {"boxstyle": "square,pad=0.25", "facecolor": "white"}
        axes.text(x, y, label, ha="center", va="center", size=8, bbox=box)
    cut = f", the first {len(czs)} shown" if len(czs) < len(circuit.czs) else ""
    axes.set_title(f"{title}: {len(circuit.czs)} CZ{cut}")
    axes.set_yticks(rows, [*(f"site {site}" for site in ball), "ancilla"])
    axes.set(xticks=[], ylim=(circuit.qubits - 0.5, -0.5), xlim=(-2.2, 2 * len(czs) + 1))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


def draw_layout(layout: Layout, lattice: Lattice) -> Figure:
    graph, points = layout.device.graph, _points(layout, lattice)
    used = [(s.qubits[a], s.qubits[b]) for s in layout.stations for a, b in s.edges]
    swapped = [pair for station in layout.stations for pair in station.swaps]
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplots()
    for edges, color, width, label in (
        (graph.edges, _IDLE, 1, None),
        (swapped, "#E69F00", 5, "SWAPs" if swapped else None),
        (used, "black", 1.5, "gadget CZs"),
    ):
        lines = [[points[a], points[b]] for a, b in edges]
        axes.add_collection(LineCollection(lines, colors=color, lw=width, label=label, zorder=1))
    idle = set(graph) - {*layout.homes, *layout.ancillas}
    size = min(260, 25_000 / len(graph))
    for qubits, color, label in (
        (layout.homes, _SITE, "sites, by number"),
        (layout.ancillas, _ANCILLA, "ancillas"),
        (idle, _IDLE, "idle qubits"),
    ):
        if qubits:
            x, y = np.transpose([points[qubit] for qubit in qubits])
            axes.scatter(x, y, s=size, c=color, label=label)
    for site, qubit in enumerate(layout.homes if len(graph) < 400 else []):
        axes.annotate(str(site), points[qubit], ha="center", va="center", color="white", size=7)
    axes.set_title(f"Layout on {layout.device.name}")
    axes.set_aspect("equal", "datalim")
    axes.axis("off")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def _points(layout: Layout, lattice: Lattice) -> dict[int, tuple[float, float]]:
    if layout.device.name == "ladder" and lattice.points:
        sites = np.array(lattice.points, dtype=float)
        ancillas = sites + ([0, 1] if lattice.kind == "chain" else [0.35, 0.35])
        if lattice.periodic == (True,):
            angles = np.linspace(0, 2 * np.pi, lattice.sites, endpoint=False)
            sites = np.transpose([np.sin(angles), np.cos(angles)])
            ancillas = 1.3 * sites
        return {qubit: (x, y) for qubit, (x, y) in enumerate([*sites, *ancillas])}
    graph = layout.device.graph
    place = networkx.kamada_kawai_layout if len(graph) < 600 else networkx.spectral_layout
    return {qubit: (x, y) for qubit, (x, y) in place(graph).items()}
