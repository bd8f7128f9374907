"""Small hardware specs, and Aer as the judge of their circuits."""

import warnings

import numpy as np
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

import tngibbs
from tests import oracle

ROUGH = {"cz": 6, "starts": 2, "iterations": 30, "circuits": 1}
"""Agreement with Aer does not depend on how well the gadgets fit."""


def hardware_spec(**changes):
    base = tngibbs.Spec(
        model=oracle.CHIRAL | {"size": 4},
        protocol={"jumps": "random", "steps": 2, "initial": "0+r1", "seed": 3},
        compile=ROUGH,
        measure={"exact": False},
    )
    return base.updated({key.replace("__", "."): value for key, value in changes.items()})


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore", category=tngibbs.AccuracyWarning):
        return function(*arguments)


def backend(edges, gates=("cz", "rz", "sx", "x")):
    qubits = 1 + max(map(max, edges))
    return GenericBackendV2(qubits, list(gates), coupling_map=[list(e) for e in edges], seed=0)


def papers_noise(p, reset=0.0):
    """Built from the paper's definition, and not by tngibbs."""
    model = NoiseModel()
    for gate, rate, qubits in (("u", p / 10, 1), ("cz", p, 2)):
        others = ["X", "Y", "Z"] if qubits == 1 else [a + b for a in "IXYZ" for b in "IXYZ"][1:]
        paulis = [("I" * qubits, 1 - rate), *((label, rate / len(others)) for label in others)]
        assert (
            pauli_error(paulis).to_quantumchannel()
            == depolarizing_error(rate * 4**qubits / (4**qubits - 1), qubits).to_quantumchannel()
        )
        model.add_all_qubit_quantum_error(pauli_error(paulis), gate)
    if reset:
        model.add_all_qubit_quantum_error(pauli_error([("X", reset), ("I", 1 - reset)]), "reset")
    return model


def aer_state(circuit, qubits, noise_model=None):
    """The density matrix of `qubits`, with the first as the most significant bit."""
    circuit = circuit.decompose("iswap")
    circuit.save_density_matrix(qubits[::-1])
    simulator = AerSimulator(method="density_matrix", noise_model=noise_model)
    return np.asarray(simulator.run(circuit, shots=1).result().data()["density_matrix"])


def predicted(spec):
    state = quietly(tngibbs.run, spec).state
    return state.reduced_density_matrix(range(state.sites))
