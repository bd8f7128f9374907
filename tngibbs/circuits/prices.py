"""The error that each qubit and coupler of a calibrated device is expected to add.

A price is the share by which one step shrinks a Pauli letter, summed over the sites that it hits.
Layouts are chosen before any gadget is compiled, so the CZs are taken as spread evenly.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from tngibbs.circuits.device import Device
from tngibbs.circuits.gadget import Edge
from tngibbs.circuits.native import FORMS

_ANCILLA_WEIGHT = 0.5
"""An error on the ancilla reaches the sites only in part."""

_ASIDE = 0.5
"""An ancilla away from the centre fits as poorly as a gadget with this share of its noise more."""


class Prices:
    """For gadgets of `cz` CZs on patches of `patch` sites."""

    def __init__(self, device: Device, cz: int, patch: int) -> None:
        assert device.calibration
        self._device, self._calibration = device, device.calibration
        self._cz, self._patch, self._per_coupler = cz, patch, cz / patch
        graph, listed = device.graph, device.calibration.qubits
        rates = {qubit: device.calibration.decay_rates(qubit) for qubit in graph}
        self._decay = {qubit: (one + 2 * two) / 3 for qubit, (one, two) in rates.items()}
        # A qubit with no coherence times is predicted as perfect, but is more likely faulty.
        worst = max(self._decay.values())
        self._decay |= {q: worst for q in graph if not (listed[q].t1 or listed[q].t2)}
        self.coupler = cache(self._coupler)
        self.cz_seconds = cache(self._cz_seconds)
        self._gadget_seconds = cz * float(np.median([self.cz_seconds(*e) for e in graph.edges]))
        self._reset_seconds = float(
            np.median([device.calibration.gate("reset", qubit).duration for qubit in graph])
        )
        self.aside = _ASIDE * patch * float(np.median([self.coupler(*e) for e in graph.edges]))
        self._typical_decay = float(np.median(list(self._decay.values())))

    def _coupler(self, first: int, second: int) -> float:
        """For one gadget's use of it, with the rotations that follow each CZ."""
        gates = FORMS[self._device.form]
        rotations = sum(self._calibration.gate(g, q).error for g in gates for q in (first, second))
        # An average error r depolarizes by r d / (d − 1), and a CZ does so to two qubits.
        shrinking = 2 * 4 / 3 * self._device.error(first, second) + 2 * rotations
        return self._per_coupler * shrinking

    def _cz_seconds(self, first: int, second: int) -> float:
        link, gates = self._device.link(first, second), FORMS[self._device.form]
        turning = max(
            sum(self._calibration.gate(g, qubit).duration for g in gates)
            for qubit in (first, second)
        )
        return self._calibration.gate(link.gate, *link.ends((first, second))).duration + turning

    def period(self, load: int = 2, gadget: float | None = None) -> float:
        """A step's seconds, if `load` sites share an ancilla and wait for each other's resets."""
        gadget, reset = gadget or self._gadget_seconds, self._reset_seconds
        return max(self._patch * gadget + 2 * (load - 1) * reset, load * (gadget + reset))

    def home(self, qubit: int, period: float | None = None) -> float:
        return sum(self._calibration.readout(qubit)) + self._decay[qubit] * (
            period or self.period()
        )

    def ancilla(self, qubit: int) -> float:
        """A reset measures, so where its error is not listed, the readout's stands for it."""
        listed = self._calibration.gate("reset", qubit).error
        flips = 2 * listed or sum(self._calibration.readout(qubit))
        return _ANCILLA_WEIGHT * (flips + self._decay[qubit] * self._gadget_seconds)

    def sharing(self, load: int, sites: int) -> float:
        """For one of `load` sites that use an ancilla. A second site is the rule on heavy-hex."""
        waiting = self.period(load) - self.period(1)
        return waiting * self._typical_decay * (sites if load > 2 else 1)

    def station(self, qubits: Sequence[int], edges: Sequence[Edge], swaps: Sequence[Edge]) -> float:
        couplers = sum(self.coupler(qubits[a], qubits[b]) for a, b in edges)
        swapping = sum(6 * self.coupler(*pair) for pair in swaps) / self._per_coupler
        return couplers + swapping + self.ancilla(qubits[-1]) + self.aside * (edges[-1][0] != 0)

    def gadget_seconds(self, qubits: Sequence[int], edges: Sequence[Edge]) -> float:
        return self._cz * float(np.mean([self.cz_seconds(qubits[a], qubits[b]) for a, b in edges]))
