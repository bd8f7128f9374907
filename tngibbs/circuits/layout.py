"""The qubits that each site's gadget runs on, and the SWAPs, if any, that bring them together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tngibbs.circuits.beam import cheapest_seatings
from tngibbs.circuits.calibration import Calibration
from tngibbs.circuits.device import Device
from tngibbs.circuits.embedding import Embedder
from tngibbs.circuits.gadget import Edge
from tngibbs.circuits.noise import P_PER_ERROR
from tngibbs.circuits.prices import Prices
from tngibbs.errors import InputError
from tngibbs.models.lattice import Lattice
from tngibbs.sampler.patches import Covering

_ANNEALINGS = 3
_USUAL_CZ = 12  # in a gadget, where the compiler has no budget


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

    @property
    def moved_back(self) -> list[tuple[int | None, int | None]]:
        return [(b, a) for a, b in reversed(self.moved)]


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

    @property
    def calibration(self) -> Calibration | None:
        """The part of the device's that concerns the qubits in use."""
        whole = self.device.calibration
        return whole.of_qubits([*self.homes, *self.ancillas]) if whole else None

    @property
    def couplers(self) -> list[Edge]:
        """Once for each gadget or SWAP that uses one."""
        gadgets = [(s.qubits[a], s.qubits[b]) for s in self.stations for a, b in s.edges]
        return gadgets + [pair for station in self.stations for pair in station.swaps]

    @property
    def depolarizing_rate(self) -> float:
        """The `noise.p` that has the mean error of these couplers."""
        return P_PER_ERROR * float(np.mean([self.device.error(*pair) for pair in self.couplers]))

    def cost(self) -> tuple[int, int, int]:
        """With no calibration: SWAPs, then ancillas away from the centre, then shared ones."""
        aside = sum(station.edges[-1][0] != 0 for station in self.stations)
        return self.swaps_per_step, aside, -len(self.ancillas)

    def expected_error(self, prices: Prices) -> float:
        """Per site. The slowest gadget and the busiest ancilla set how long every site idles."""
        load = max(Counter(station.qubits[-1] for station in self.stations).values())
        slowest = max(prices.gadget_seconds(s.qubits, s.edges) for s in self.stations)
        period = prices.period(load, slowest)
        homes = sum(prices.home(qubit, period) for qubit in self.homes)
        gadgets = sum(prices.station(s.qubits, s.edges, s.swaps) for s in self.stations)
        return (homes + gadgets) / len(self.homes)


def find_layout(covering: Covering, device: Device, seed: int, cz: int | None = None) -> Layout:
    """The fewest SWAPs, and on a calibrated device the least error for gadgets of `cz` CZs."""
    lattice = covering.hamiltonian.lattice
    if len(device.graph) <= lattice.sites:
        raise InputError(
            f"The device {device.name} is too small: it has {len(device.graph)} connected, working "
            f"qubits, and {lattice.sites} sites need at least one more as an ancilla. Lower "
            "model.size, or choose a larger device."
        )

    prices = Prices(device, cz or _USUAL_CZ, covering.largest) if device.calibration else None
    if device.is_all_to_all:
        device = _best_qubits(device, prices, 2 * lattice.sites)

    def layout(homes: Sequence[int], ancillas: Sequence[int] = ()) -> Layout:
        router = _Router(lattice, device, homes, prices, ancillas)
        return Layout(device, homes, [router.station(ball) for ball in covering.balls])

    if device.name == "ladder" and len(device.graph) == 2 * lattice.sites:
        return layout(range(lattice.sites))
    embedder = Embedder(lattice, device.graph, seed)
    found: list[Layout] = []
    for reach in [*range(min(covering.radius, 2) + 1), lattice.sites]:
        found += map(layout, embedder.exact(reach))
        if found:
            break
    if prices:
        seatings = cheapest_seatings(lattice, device.graph, prices, can_borrow=covering.radius > 0)
        found += [layout(*seating) for seating in seatings]
    if all(option.swaps_per_step for option in found):
        found += [layout(embedder.annealed()) for _ in range(_ANNEALINGS)]
    if prices is None:
        return min(found, key=Layout.cost)
    return min(found, key=lambda option: (option.swaps_per_step, option.expected_error(prices)))


def _best_qubits(device: Device, prices: Prices | None, count: int) -> Device:
    """Where every pair is coupled, a site and an ancilla for each is all that can be of use."""

    def price(qubit: int) -> float:
        if prices is None:
            return 0.0
        couplers = [prices.coupler(qubit, other) for other in device.graph[qubit]]
        return prices.home(qubit) + 3 * float(np.median(couplers))  # two bonds and an ancilla

    chosen = sorted(sorted(device.graph), key=price)[:count]
    return replace(device.of_qubits(chosen), qubits=max(chosen) + 1)


class _Router:
    def __init__(
        self,
        lattice: Lattice,
        device: Device,
        homes: Sequence[int],
        prices: Prices | None,
        ancillas: Sequence[int],
    ) -> None:
        self._lattice, self._graph, self._prices = lattice, device.graph, prices
        self._tenants: dict[int, int | None] = dict.fromkeys(device.graph)
        self._tenants |= {qubit: site for site, qubit in enumerate(homes)}
        self._homes, self._chosen = homes, dict(zip(homes, ancillas, strict=False))
        self._uses: Counter[int] = Counter()

    def station(self, ball: Sequence[int]) -> Station:
        """Grow a cluster from the centre, fetching each other site and then a spare qubit."""
        tenants, cluster = self._tenants, [self._homes[ball[0]]]
        edges, swaps, moved = [], [], []
        for index, wanted in enumerate([*ball[1:], None], 1):
            nearby = self._cheapest_spare(cluster) if wanted is None else None
            *path, anchor = nearby or self._path(cluster, wanted)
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

    def _cheapest_spare(self, cluster: list[int]) -> list[int] | None:
        """A spare qubit beside the cluster, the chosen one if any, and the qubit it is beside."""
        prices, tenants, centre = self._prices, self._tenants, cluster[0]
        if prices is None:
            return None

        def price(pair: list[int]) -> float:
            spare, anchor = pair
            # The site that a borrowed qubit is beside will want it too.
            load = 1 + max(self._uses[spare], anchor != centre)
            sharing = prices.sharing(load, self._lattice.sites) + prices.aside * (anchor != centre)
            return prices.coupler(*pair) + prices.ancilla(spare) + sharing

        pairs = [
            [q, anchor] for anchor in cluster for q in self._graph[anchor] if tenants[q] is None
        ]
        chosen = [pair for pair in pairs if pair[0] == self._chosen.get(centre)]
        return min(chosen or pairs, key=price, default=None)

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
