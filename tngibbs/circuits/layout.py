"""The qubits that each site's gadget runs on, and the SWAPs, if any, that bring them together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from tngibbs.circuits.device import Device
from tngibbs.circuits.embedding import Embedder
from tngibbs.circuits.gadget import Edge
from tngibbs.errors import InputError
from tngibbs.models.lattice import Lattice
from tngibbs.sampler.patches import Covering

_ANNEALINGS = 3


@dataclass(frozen=True)
class Station:
    """After `swaps`, the patch's sites and then its ancilla are on `qubits`, joined by `edges`.

    The SWAPs are undone after the gadget, so each site keeps its qubit. `moved` names the sites
    that each one exchanges, with None for a spare qubit.
    """

    qubits: tuple[int, ...]
    edges: tuple[Edge, ...]
    swaps: tuple[Edge, ...]
    moved: tuple[tuple[int | None, int | None], ...]


@dataclass(frozen=True, eq=False)
class Layout:
    device: Device
    homes: Sequence[int]
    stations: Sequence[Station]

    @property
    def ancillas(self) -> list[int]:
        used = {q for s in self.stations for qubits in (s.qubits, *s.swaps) for q in qubits}
        return sorted(used - set(self.homes))

    @property
    def swaps_per_step(self) -> int:
        return 2 * sum(len(station.swaps) for station in self.stations)

    def cost(self) -> tuple[int, int, int, float]:
        """SWAPs matter most; then ancillas away from the centre, shared ones, and error rates."""
        aside = sum(station.edges[-1][0] != 0 for station in self.stations)
        errors = sum(
            self.device.error(s.qubits[a], s.qubits[b]) for s in self.stations for a, b in s.edges
        )
        return self.swaps_per_step, aside, -len(self.ancillas), errors


def find_layout(covering: Covering, device: Device, seed: int) -> Layout:
    lattice = covering.hamiltonian.lattice
    if len(device.graph) <= lattice.sites:
        raise InputError(
            f"The device {device.name} is too small: it has {len(device.graph)} connected, working "
            f"qubits, and {lattice.sites} sites need at least one more as an ancilla. Lower "
            "model.size, or choose a larger device."
        )

    def layout(homes: Sequence[int]) -> Layout:
        router = _Router(lattice, device, homes)
        return Layout(device, homes, [router.station(ball) for ball in covering.balls])

    if device.name == "ladder":
        return layout(range(lattice.sites))
    embedder = Embedder(lattice, device.graph, seed)
    found: list[Layout] = []
    for reach in [*range(min(covering.radius, 2) + 1), lattice.sites]:
        found += map(layout, embedder.exact(reach))
        if found:
            break
    if all(option.swaps_per_step for option in found):
        found += [layout(embedder.annealed()) for _ in range(_ANNEALINGS)]
    return min(found, key=Layout.cost)


class _Router:
    def __init__(self, lattice: Lattice, device: Device, homes: Sequence[int]) -> None:
        self._lattice, self._graph = lattice, device.graph
        self._tenants: dict[int, int | None] = dict.fromkeys(device.graph)
        self._tenants |= {qubit: site for site, qubit in enumerate(homes)}
        self._homes = homes
        self._uses: Counter[int] = Counter()

    def station(self, ball: Sequence[int]) -> Station:
        """Grow a cluster from the centre, fetching each other site and then a spare qubit."""
        tenants, cluster = self._tenants, [self._homes[ball[0]]]
        edges, swaps, moved = [], [], []
        for index, wanted in enumerate([*ball[1:], None], 1):
            *path, anchor = self._path(cluster, wanted)
            for a, b in pairwise(path):
                swaps.append((a, b))
                moved.append((tenants[a], tenants[b]))
                tenants[a], tenants[b] = tenants[b], tenants[a]
            bonded = [
                (other, index)
                for other, qubit in enumerate(cluster)
                if wanted in self._lattice.neighbours[ball[other]]
                and path[-1] in self._graph[qubit]
            ]
            edges += bonded or [(cluster.index(anchor), index)]
            cluster.append(path[-1])
        self._uses[cluster[-1]] += 1
        for a, b in reversed(swaps):
            tenants[a], tenants[b] = tenants[b], tenants[a]
        return Station(tuple(cluster), tuple(edges), tuple(swaps), tuple(moved))

    def _path(self, cluster: list[int], wanted: int | None) -> list[int]:
        """The shortest way from the wanted site, or from a spare qubit, into the cluster."""
        paths = {qubit: [qubit] for qubit in cluster}
        queue = list(cluster)
        while True:
            qubit = queue.pop(0)
            for other in sorted(self._graph[qubit], key=lambda q: (self._uses[q], q)):
                if other not in paths:
                    paths[other] = [other, *paths[qubit]]
                    if self._tenants[other] == wanted:
                        return paths[other]
                    queue.append(other)
