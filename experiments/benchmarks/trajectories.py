"""Trajectories on the 4×4 torus against Aer's state-vector method, on all cores.

Aer gets each gadget as one six-qubit unitary and a reset, with a single shared ancilla: its
cheapest form. Both average over the same kind of random circuit, so their error bars are alike.
"""

import time

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from experiments.benchmarks import common

SIDE, TAU, STEPS, SAMPLES = 4, 0.5, 10, 32
SITES = SIDE**2


def neighbour(site: int, down: int, right: int) -> int:
    return (site // SIDE + down) % SIDE * SIDE + (site + right) % SIDE


def with_aer() -> tuple[tuple[float, float], float]:
    star = common.ising_matrix(5, [(0, leaf) for leaf in range(1, 5)], -1, 0.5, 0)
    isometries = common.balanced_gadgets(star, 0, 1.0, TAU).reshape(3, 64, 32)
    unitaries = [np.hstack([v, scipy.linalg.null_space(v.conj().T)]) for v in isometries]
    terms = [("X", [site], 0.25) for site in range(SITES)]
    terms += [
        ("ZZ", [a, neighbour(a, *step)], -0.25) for a in range(SITES) for step in ((0, 1), (1, 0))
    ]
    generator, circuits = np.random.default_rng(0), []
    for _ in range(SAMPLES):
        circuit = QuantumCircuit(SITES + 1)
        for site in np.flatnonzero(generator.integers(2, size=SITES)):
            circuit.x(site)
        for site in list(range(SITES)) * STEPS:
            leaves = [neighbour(site, *step) for step in ((0, 1), (1, 0), (0, -1), (-1, 0))]
            circuit.unitary(unitaries[generator.integers(3)], [*leaves, site, SITES])
            circuit.reset(SITES)
        circuit.save_expectation_value(SparsePauliOp.from_sparse_list(terms, SITES), range(SITES))
        circuits.append(circuit)
    start = time.perf_counter()
    result = AerSimulator(method="statevector", seed_simulator=0).run(circuits, shots=1).result()
    seconds = time.perf_counter() - start
    energies = [result.data(k)["expectation_value"] / SITES for k in range(SAMPLES)]
    return (np.mean(energies), np.std(energies, ddof=1) / SAMPLES**0.5), seconds


def with_tngibbs() -> tuple[tuple[float, float], float]:
    model = {"name": "transverse_field_ising", "J": -1.0, "g": 0.5, "lattice": "square"}
    result, seconds = common.timed_run(
        model=model | {"size": [SIDE, SIDE], "periodic": True},
        protocol={"tau": TAU, "steps": STEPS},
        engine={"samples": SAMPLES},
    )
    return (result.final["energy_density"], result.stderr["energy_density"]), seconds


def main() -> None:
    (ours, seconds), (theirs, aer_seconds) = common.best_of(2, with_tngibbs, with_aer)
    row = {
        "tngibbs_s": seconds,
        "aer_s": aer_seconds,
        "ratio": aer_seconds / seconds,
        "tngibbs_energy": "{:.3f} ± {:.3f}".format(*ours),
        "aer_energy": "{:.3f} ± {:.3f}".format(*theirs),
    }
    common.report("trajectories", [row])


if __name__ == "__main__":
    main()
