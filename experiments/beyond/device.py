"""Predictions under a device's calibration against Aer, and layouts against blind ones."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

import tngibbs
from experiments.harness import Study, main
from experiments.table import Row

DEVICES = ["FakeFez", "FakeTorino", "FakeKingston"]
RECIPE = {"cz": 10, "thermal_weight": 100, "starts": 8, "iterations": 400, "circuits": 1}
SHOTS = 10**6  # exact chances are rounded to counts, so there is no shot noise
RESET_ERROR = 0.01
OUT_OF_ORDER = 0.5


def compute(study: Study) -> Iterator[Row]:
    from qiskit_ibm_runtime import fake_provider

    compiler = study.pick(RECIPE, quick={"method": "exact", "circuits": 1})
    for name in study.pick(DEVICES, quick=["FakeManilaV2"]):
        spec = tngibbs.Spec(
            model={"size": study.pick(40, quick=2)},
            protocol={"tau": 0.75, "steps": study.pick(4, quick=1)},
            measure={"gibbs_check": False},
            compile=compiler | {"device": name, "store": study.store / "gadgets"},
            noise={"model": "device"},
        )
        backend = getattr(fake_provider, name)()
        yield from against_aer(study, spec, backend)
        yield from against_blind_layouts(study, spec, backend)


def against_aer(study: Study, spec: tngibbs.Spec, backend: Any) -> Iterator[Row]:
    """One circuit, measured in every basis, under Aer's own model of the backend."""
    from qiskit_aer.noise import NoiseModel

    model = NoiseModel.from_backend(backend)
    fewest, *others = study.pick([4, 5], quick=[2])
    for sites in (fewest, *others):
        changes = {"model.size": sites, "protocol.jumps": "random", "protocol.initial": "up"}
        small = spec.updated(changes)
        circuits = tngibbs.build_circuits(small)
        predicted = study.run(small).final["energy_density"]
        row = {
            "device": spec.compile.device,
            "sites": sites,
            "layout": "chosen",
            "aer_difference": f"{abs(aer_energy(circuits, backend, model) - predicted):.0e}",
        }
        if sites == fewest:
            forgetting, remembering = (
                aer_energy(circuits, backend, model, faulty_reset(*failures))
                for failures in ((RESET_ERROR, RESET_ERROR), (0, 2 * RESET_ERROR))
            )
            row |= {"reset_error": forgetting - predicted, "reset_memory": remembering - forgetting}
        yield row


def faulty_reset(from_zero: float, from_one: float) -> Any:
    """A reset that leaves 1 with a chance that depends on what it found."""
    from qiskit.quantum_info import Kraus

    chances = np.array([[1 - from_zero, 1 - from_one], [from_zero, from_one]])
    return Kraus(list(np.diag(np.sqrt(chances).ravel()).reshape(4, 2, 2))).to_instruction()


def aer_energy(circuits: tngibbs.Circuits, backend: Any, model: Any, reset: Any = None) -> float:
    from qiskit_aer import AerSimulator

    homes, unmeasured = circuits.manifest["system_qubits"], []
    for measured in circuits.measure:
        circuit = measured.copy_empty_like()
        for item in measured.data:
            if item.name != "measure":
                circuit.append(
                    reset if reset and item.name == "reset" else item.operation, item.qubits
                )
        circuit.save_probabilities(homes)
        unmeasured.append(circuit)
    result = (
        AerSimulator(method="density_matrix", noise_model=model).run(unmeasured, shots=1).result()
    )

    confusion = np.eye(1)
    for qubit in homes:  # Aer flips each bit with the target's chance; site 0 is the last bit
        flip = backend.target["measure"][qubit,].error
        confusion = np.kron([[1 - flip, flip], [flip, 1 - flip]], confusion)
    tables = [
        {
            format(outcome, f"0{len(homes)}b"): round(SHOTS * chance)
            for outcome, chance in enumerate(confusion @ result.data(index)["probabilities"])
        }
        for index in range(len(unmeasured))
    ]
    return tngibbs.estimate(circuits, tables).final["energy_density"]


def against_blind_layouts(study: Study, spec: tngibbs.Spec, backend: Any) -> Iterator[Row]:
    """A blind layout knows only which couplers work. All have the same gadgets."""
    target = backend.target
    dead = {
        q
        for name in ("sx", "measure")
        for (q,), g in target[name].items()
        if g.error >= OUT_OF_ORDER
    }
    couplers = target["cz" if "cz" in target else "cx"].items()
    working = [edge for edge, g in couplers if g.error < OUT_OF_ORDER and dead.isdisjoint(edge)]
    coupling_map = study.store / f"{backend.name}.json"
    coupling_map.write_text(json.dumps(working))

    spec = spec.updated({"measure.observables": ["profile"], "engine.max_bond": 16})
    gibbs = study.gibbs(spec)
    for seed in [None, *range(study.pick(20, quick=1))]:
        qubits = None
        if seed is not None:
            blind = {"compile.device": coupling_map, "compile.seed": seed, "noise.model": None}
            qubits = tngibbs.GibbsSampler(spec.updated(blind)).qubits
        result = study.run(spec.updated({"compile.qubits": qubits}))
        site_errors = np.subtract(result.final["profile"]["energy"], gibbs["profile"]["energy"])
        yield {
            "device": spec.compile.device,
            "sites": len(site_errors),
            "layout": "chosen" if seed is None else f"blind {seed}",
            "cz_per_site": round(result.diagnostics["cz_per_site"], 1),
            "energy_error": result.final["energy_density"] - gibbs["energy_density"],
            "rms_site_error": float(np.sqrt(np.mean(site_errors**2))),
        }


if __name__ == "__main__":
    main(compute)
