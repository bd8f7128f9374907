"""Small batches, and counts drawn without tngibbs from states whose values are known."""

from functools import reduce

import numpy as np

import tngibbs
from tests import oracle
from tests.circuits.helpers import quietly

SITES = 3
FLIPS = np.array([[0.02, 0.12], [0.15, 0.03], [0.05, 0.08]])
"""For each site, the chances of reading 0 as 1 and 1 as 0."""


def batch(**changes):
    """Circuits that compile at once, of a model with no mirror symmetry."""
    spec = tngibbs.Spec(
        model=oracle.CHIRAL | {"size": SITES},
        sampler={"radius": 0},
        protocol={"steps": 1, "initial": "0+r"},
        compile={"method": "exact", "circuits": 12},
        measure={"paulis": ["Z0", "X0 Y1", "Z0 Z1 Z2"]},
    )
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return quietly(tngibbs.build_circuits, spec.updated(changes))


def label(circuit):
    return circuit.metadata["tngibbs"]


def random_state(seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 2**SITES))
    vector = real + 1j * imaginary
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector)


def chances(rho, basis, flips=0 * FLIPS):
    """Of each outcome, with site 0 as the most significant bit."""
    axes = [np.linalg.eigh(oracle.SIGMA[letter])[1][:, ::-1] for letter in basis]
    frame = reduce(np.kron, axes)
    misread = reduce(np.kron, [np.array([[1 - a, b], [a, 1 - b]]) for a, b in flips])
    return misread @ np.abs(np.diag(frame.conj().T @ rho @ frame))


def table(values):
    """Keyed as Qiskit does it, with site 0 on the right."""
    return {f"{k:0{SITES}b}"[::-1]: value for k, value in enumerate(values.tolist()) if value}


def true_values(circuits, rho):
    tables = circuits.manifest["spec"]
    energy = oracle.matrix_of(oracle.sampler_of(model=tables["model"]).hamiltonian)
    mean, square = (np.trace(rho @ matrix).real for matrix in (energy, energy @ energy))
    values = {"energy_density": mean / SITES, "specific_heat": (square - mean**2) / SITES}
    paulis = tables["measure"]["paulis"]
    return values | {name: np.trace(rho @ oracle.pauli(name, SITES)).real for name in paulis}


def flat(values):
    return {key: value for key, value in values.items() if key != "paulis"} | values["paulis"]
