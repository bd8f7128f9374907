"""A compiled protocol: the one description from which both circuits and predictions are made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tngibbs.circuits.gadget import GadgetCircuit, Target
from tngibbs.circuits.layout import Layout, Station
from tngibbs.circuits.noise import Noise, gadget_channel, pauli_damping, swap_errors
from tngibbs.sampler.channels import Channel
from tngibbs.sampler.gadgets import ISOMETRIES
from tngibbs.sampler.jumps import Jump, PatchJumps
from tngibbs.sampler.protocol import Operation, Protocol


def find_targets(
    ideal: Protocol, patch_jumps: Sequence[PatchJumps], channel: str, layout: Layout
) -> tuple[list[int], list[list[Target]]]:
    """Each site's kind, and each kind's targets. A kind is a distinct patch and coupling graph."""
    shapes = [(kind, s.edges) for kind, s in zip(ideal.kinds, layout.stations, strict=True)]
    number = {shape: index for index, shape in enumerate(dict.fromkeys(shapes))}

    def kraus(jump: Jump, gadget: Channel) -> np.ndarray:
        if channel == "tuned":
            return gadget.kraus_operators
        return ISOMETRIES[channel](jump, ideal.tau)

    targets = [
        [
            Target(kraus(jump, gadget), edges, jump.thermal_state)
            for jump, gadget in zip(patch_jumps[kind].jumps, ideal.gadgets[kind], strict=True)
        ]
        for kind, edges in number
    ]
    return [number[shape] for shape in shapes], targets


@dataclass(frozen=True, eq=False)
class Program:
    """At site a, the coupling α runs `gadgets[kinds[a]][α]` on `layout.stations[a]`."""

    ideal: Protocol
    layout: Layout
    kinds: Sequence[int]
    gadgets: Sequence[Sequence[GadgetCircuit]]
    noise: Noise

    def protocol(self) -> Protocol:
        """What the circuits do to the sites, as ordinary channels for any engine."""
        channels = [
            [gadget_channel(circuit, self.noise) for circuit in row] for row in self.gadgets
        ]
        compiled = replace(self.ideal, kinds=self.kinds, gadgets=channels)
        if not (self.noise.p and self.layout.swaps_per_step):
            return compiled
        return replace(compiled, detours=self._swap_noise())

    @property
    def cz_per_site_and_step(self) -> float:
        """The mean over random circuits, with three for each SWAP."""
        combine = np.sum if self.ideal.jumps == "all" else np.mean
        counts = np.array([combine([len(gadget.czs) for gadget in row]) for row in self.gadgets])
        return float(counts[list(self.kinds)].sum() + 3 * self.layout.swaps_per_step) / len(
            self.kinds
        )

    def _swap_noise(self) -> list[tuple[list[Operation], list[Operation]]]:
        """SWAPs only move sites, but their noise is a Pauli channel on the sites they move."""
        factors = swap_errors(self.noise)
        both, first, second = map(pauli_damping, (factors, factors[:, 0], factors[0]))

        def errors(moved: Sequence[tuple[int | None, int | None]]) -> list[Operation]:
            return [
                Operation(sites, both if len(sites) == 2 else second if pair[0] is None else first)
                for pair in moved
                if (sites := tuple(site for site in pair if site is not None))
            ]

        def undone(station: Station) -> list[tuple[int | None, int | None]]:
            return [(b, a) for a, b in reversed(station.moved)]

        return [
            (errors(station.moved), errors(undone(station))) for station in self.layout.stations
        ]
