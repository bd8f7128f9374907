"""Qiskit circuits from a program, in the device's own instructions.

Exactly one rotation stands between any two entanglers on a qubit, and one at each end. No
transpiler pass runs afterwards, so no reset can be lost and the noise is where `noise.py` puts it.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit.library import CZGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitBasisDecomposer

from tngibbs.circuits.device import Device
from tngibbs.circuits.gadget import GadgetCircuit
from tngibbs.circuits.noise import SWAP
from tngibbs.circuits.program import Program
from tngibbs.circuits.synthesis import from_qiskit
from tngibbs.models.paulis import HADAMARD
from tngibbs.models.product import draw_spinors

REGISTER = "meas"
_EULER = OneQubitEulerDecomposer("U")
_TO_Z = {
    "X": HADAMARD,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}


class _Block(NamedTuple):
    """A gadget without its outermost rotations, which merge with those of its neighbours."""

    first: np.ndarray
    inner: QuantumCircuit
    last: dict[int, np.ndarray]


class Emitter:
    def __init__(self, program: Program, bloch: np.ndarray, steps: int) -> None:
        self._program, self._bloch, self._steps = program, bloch, steps
        self._device = program.layout.device
        self._blocks: dict[tuple[GadgetCircuit, tuple[bool, ...]], _Block] = {}

    def emit(self, index: int, bases: Sequence[str]) -> tuple[QuantumCircuit, list[QuantumCircuit]]:
        """Random circuit number `index`: as it prepares the state, and measured in each basis."""
        program, homes = self._program, self._program.layout.homes
        body = QuantumCircuit(self._device.qubits)
        pending = dict(zip(homes, self._initial_rotations(index), strict=True))
        for step in range(self._steps):
            choices = program.ideal.choices(step, index)
            for site in (site for layer in program.ideal.layers for site in layer):
                station, gadgets = (
                    program.layout.stations[site],
                    program.gadgets[program.kinds[site]],
                )
                for pair in station.swaps:
                    self._append(body, pending, SWAP, pair)
                for gadget in gadgets if program.ideal.jumps == "all" else [gadgets[choices[site]]]:
                    body.reset(station.qubits[-1])
                    pending.pop(station.qubits[-1], None)
                    self._append(body, pending, gadget, station.qubits)
                for pair in reversed(station.swaps):
                    self._append(body, pending, SWAP, pair)

        def finish(basis: str | None) -> QuantumCircuit:
            circuit = body.copy(
                f"circuit_{index}" + (f"_basis_{bases.index(basis)}" if basis else "")
            )
            for qubit, letter in zip(homes, basis or "Z" * len(homes), strict=True):
                _rotate(circuit, self._device, qubit, _TO_Z[letter] @ pending[qubit])
            if basis:
                circuit.add_register(ClassicalRegister(len(homes), REGISTER))
                circuit.measure(list(homes), range(len(homes)))
            return _translate(circuit, self._device)

        return finish(None), [finish(basis) for basis in bases]

    def _initial_rotations(self, index: int) -> list[np.ndarray]:
        generator = np.random.default_rng([self._program.ideal.seed, index, 0, 1])
        spinors = draw_spinors(self._bloch, generator.random(len(self._bloch)))
        return [np.array([[up, -np.conj(down)], [down, up]]) for up, down in spinors]

    def _append(
        self,
        body: QuantumCircuit,
        pending: dict[int, np.ndarray],
        gadget: GadgetCircuit,
        qubits: Sequence[int],
    ) -> None:
        forward = tuple((qubits[a], qubits[b]) in self._device.errors for a, b in gadget.czs)
        if (gadget, forward) not in self._blocks:
            self._blocks[gadget, forward] = _block(gadget, forward, self._device)
        block = self._blocks[gadget, forward]
        for local, qubit in enumerate(qubits):
            pending[qubit] = block.first[local] @ pending.get(qubit, np.eye(2))
            if local in block.last:
                _rotate(body, self._device, qubit, pending[qubit])
                pending[qubit] = block.last[local]
        body.compose(block.inner, list(qubits), inplace=True, copy=False)


def _block(gadget: GadgetCircuit, forward: Sequence[bool], device: Device) -> _Block:
    cz = _native_cz(device.entangler)
    gates: list[tuple[Sequence[int], np.ndarray | None]] = [
        ([q], m) for q, m in enumerate(gadget.first)
    ]
    for edge, pair, ahead in zip(gadget.czs, gadget.after, forward, strict=True):
        ends = edge if ahead else edge[::-1]
        gates += [*(([ends[q]], cz.first[q]) for q in (0, 1)), (ends, None)]
        gates += [([ends[q]], cz.after[0, q]) for q in (0, 1)]
        gates += [([edge[q]], pair[q]) for q in (0, 1)]
    native = GadgetCircuit.from_gates(gadget.qubits, gates)
    inner, last = QuantumCircuit(gadget.qubits), dict[int, np.ndarray]()
    for edge, pair in zip(native.czs, native.after, strict=True):
        for qubit, matrix in zip(edge, pair, strict=True):
            if qubit in last:
                _rotate(inner, device, qubit, last[qubit])
            last[qubit] = matrix
        getattr(inner, device.entangler)(*edge)
    return _Block(native.first, inner, last)


@cache
def _native_cz(entangler: str) -> GadgetCircuit:
    """The rotations that turn one entangler, from qubit 0 to qubit 1, into a CZ."""
    if entangler == "cz":
        return GadgetCircuit.from_gates(2, [([0, 1], None)])
    decomposer = TwoQubitBasisDecomposer(get_standard_gate_name_mapping()[entangler])
    return from_qiskit(decomposer(Operator(CZGate())))


def _rotate(circuit: QuantumCircuit, device: Device, qubit: int, matrix: np.ndarray) -> None:
    theta, phi, lam = _EULER.angles(matrix.astype(complex))
    if not device.pulses:
        circuit.u(theta, phi, lam, qubit)
        return
    circuit.rz(lam, qubit)
    circuit.sx(qubit)
    circuit.rz(theta + np.pi, qubit)
    circuit.sx(qubit)
    circuit.rz(phi + np.pi, qubit)


def _translate(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    if device.foreign is None:
        return circuit
    places = list(range(circuit.num_qubits))
    return transpile(
        circuit, device.foreign, initial_layout=places, routing_method="none", optimization_level=1
    )
