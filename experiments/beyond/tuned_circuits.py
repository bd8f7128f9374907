"""Tuned circuits on the 12-site ring, and on a calibrated device, against the Gibbs state."""

from collections.abc import Iterator
from itertools import product

import tngibbs
from experiments.beyond.device import aer_energy
from experiments.harness import Study, main
from experiments.table import Row

RINGS = {
    "mixed-field": {},
    "g = 0.5, h = 0.3": {"model.g": 0.5, "model.h": 0.3},
    "g = 1.4, h = 0.2": {"model.g": 1.4, "model.h": 0.2},
    "g = 0.4, h = 1.2": {"model.g": 0.4, "model.h": 1.2},
    "mixed-field at beta = 3": {"sampler.beta": 3.0},
    "xxz": {"model.name": "xxz"},
}
RING = {"model.periodic": True, "protocol.steps": 4}
DEVICE = {
    "protocol.steps": 3,
    "compile.cz": 8,
    "compile.device": "FakeFez",
    "noise.model": "device",
    "noise.readout": 0,
}
QUICK = {"protocol.steps": 1, "compile.cz": 4, "compile.starts": 1, "compile.iterations": 9}


def compute(study: Study) -> Iterator[Row]:
    for name, p in study.pick(product(RINGS, (0.0, 4e-3)), quick=[("mixed-field", 4e-3)]):
        spec = tuned_spec(study, study.pick(12, quick=2), RINGS[name] | RING | {"noise.p": p})
        yield {"model": name, "noise": f"p = {p:g}"} | errors(study, spec) | {"aer": "not run"}
    for sites in study.pick([4, 5, 40], quick=[]):
        spec = tuned_spec(study, sites, DEVICE)
        aer = f"{against_aer(study, spec):.0e}" if sites == 4 else "not run"
        yield {"model": "mixed-field", "noise": "FakeFez"} | errors(study, spec) | {"aer": aer}


def tuned_spec(study: Study, sites: int, changes: dict) -> tngibbs.Spec:
    """It measures every string of one or two neighbouring letters."""
    is_ring = changes.get("model.periodic", False) and sites > 2
    bonds = [(site, (site + 1) % sites) for site in range(sites - (not is_ring))]
    strings = [f"{letter}{site}" for site in range(sites) for letter in "XYZ"]
    strings += [f"{p}{a} {q}{b}" for a, b in bonds for p, q in product("XYZ", repeat=2)]
    spec = tngibbs.Spec(
        model={"size": sites},
        engine={"name": "mpo", "max_bond": 48} if sites > 8 else {},
        measure={"observables": [], "paulis": strings, "gibbs_check": False},
        compile={"method": "tuned"},
    )
    return spec.updated(changes | {"model.periodic": is_ring} | study.pick({}, quick=QUICK))


def errors(study: Study, spec: tngibbs.Spec) -> Row:
    result, gibbs = study.run(spec), study.gibbs(spec)
    strings = [abs(value - gibbs["paulis"][key]) for key, value in result.final["paulis"].items()]
    training = result.diagnostics["tuned_circuits"]
    lower, higher = training.get("noise_drift", [{"energy_shift": 0.0}] * 2)
    return {
        "sites": result.spec["model"]["size"][0],
        "cz_per_site": result.diagnostics["cz_per_site"],
        "energy_error": result.final["energy_density"] - gibbs["energy_density"],
        "string_error": max(strings),
        "validated_energy_error": training["energy_error"],
        "validated_string_error": training["error"],
        "noise_lower": lower["energy_shift"],
        "noise_higher": higher["energy_shift"],
        "truncation_error": result.diagnostics.get("truncation_error", 0.0),
    }


def against_aer(study: Study, spec: tngibbs.Spec) -> float:
    """One circuit's energy density under Aer's own model of the backend, less its prediction."""
    from qiskit.circuit import CircuitInstruction
    from qiskit_aer.noise import NoiseModel, depolarizing_error
    from qiskit_ibm_runtime.fake_provider import FakeFez

    one = {
        "protocol.jumps": "random",
        "compile.circuits": 1,
        "compile.store": study.store / "gadgets",
    }
    spec = spec.updated(one | {"noise.readout": None, "measure.paulis": []})
    circuits, backend = tngibbs.build_circuits(spec), FakeFez()
    # The prediction is of the mean over the drawn starts. So each site is mixed just before the
    # gates that prepare it, and after its first wait, in which it would decay.
    mixing = depolarizing_error(1, 1).to_instruction()
    for circuit, home in product(circuits.measure, circuits.manifest["system_qubits"]):
        qubits = (circuit.qubits[home],)
        gates = (k for k, g in enumerate(circuit.data) if g.qubits == qubits and g.name != "delay")
        circuit.data.insert(next(gates), CircuitInstruction(mixing, qubits))
    found = aer_energy(circuits, backend, NoiseModel.from_backend(backend))
    return abs(found - study.run(spec).final["energy_density"])


if __name__ == "__main__":
    main(compute)
