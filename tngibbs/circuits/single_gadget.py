"""One gadget as a Qiskit circuit of its own: the patch's sites in order, and then the ancilla."""

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.synthesis import OneQubitEulerDecomposer

from tngibbs.circuits.gadget import GadgetCircuit


def _blank(sites: int, reset: bool) -> QuantumCircuit:
    circuit = QuantumCircuit(QuantumRegister(sites, "site"), QuantumRegister(1, "ancilla"))
    if reset:
        circuit.reset(sites)
    return circuit


def ideal_circuit(kraus: np.ndarray, reset: bool) -> QuantumCircuit:
    """The two Kraus operators, stacked, are the columns of a unitary that meet the ancilla's 0."""
    sites = kraus.shape[-1].bit_length() - 1
    isometry = np.concatenate(kraus)
    unitary = np.hstack([isometry, scipy.linalg.null_space(isometry.conj().T)])
    circuit = _blank(sites, reset)
    least_significant_first = [*reversed(range(sites)), sites]
    circuit.unitary(unitary, least_significant_first, label="gadget")
    return circuit


def compiled_circuit(gadget: GadgetCircuit, reset: bool) -> QuantumCircuit:
    circuit, euler = _blank(gadget.qubits - 1, reset), OneQubitEulerDecomposer("U")
    for qubit, rotation in enumerate(gadget.first):
        circuit.u(*euler.angles(rotation), qubit)
    for edge, rotations in zip(gadget.czs, gadget.after, strict=True):
        circuit.cz(*edge)
        for qubit, rotation in zip(edge, rotations, strict=True):
            circuit.u(*euler.angles(rotation), qubit)
    return circuit
