"""Circuits for a device, their manifest, and the folder that holds them."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm3, qpy

from tngibbs.circuits.aer import noise_model
from tngibbs.circuits.emission import REGISTER, Emitter
from tngibbs.circuits.estimation import group_bases
from tngibbs.circuits.native import FORMS
from tngibbs.errors import InputError, announce
from tngibbs.hardware.manifest import FORMAT, MANIFEST_FILE, load_manifest
from tngibbs.machine.files import claim_folder, library_versions, write_json
from tngibbs.machine.memory import require_memory
from tngibbs.reports.summary import circuits_summary
from tngibbs.reports.tables import Summarized, Summary
from tngibbs.simulation.compilation import Compilation
from tngibbs.simulation.device_report import device_report
from tngibbs.simulation.gibbs_sampler import GibbsSampler, build_sampler
from tngibbs.specs.spec import Spec, checked

_BYTES_PER_GATE = 120
_EXTRAS = ("gadgets/*.json", "gadget.png", "layout.png", "device.json")


@dataclass(frozen=True, eq=False, repr=False)
class Circuits(Summarized):
    """Random circuits, ready to submit. Do not transpile them again: that may drop resets.

    Attributes
    ----------
    prepare : list of qiskit.QuantumCircuit
        One circuit for each random draw, with no measurement.
    measure : list of qiskit.QuantumCircuit
        Each of those once for every basis in `manifest["bases"]`. Bit i is site i.
    manifest : dict
        The spec, the qubits, the cost, each gadget's quality, and the `warnings`.

    Examples
    --------
    >>> compiler = {"method": "exact", "circuits": 3}
    >>> circuits = build_circuits(Spec(model={"size": 2}, protocol={"steps": 1}, compile=compiler))
    >>> circuits.manifest["bases"], len(circuits.measure)
    (['XX', 'ZZ'], 6)
    """

    prepare: list[QuantumCircuit]
    measure: list[QuantumCircuit]
    manifest: dict[str, Any]
    _extras: Callable[[Path], None]

    def noise_model(self) -> Any:
        """The spec's [noise] on these circuits' gates: the noise that `run` predicts.

        Returns
        -------
        qiskit_aer.noise.NoiseModel
        """
        table = self.manifest["spec"].get("noise", {})
        return noise_model(table, self.manifest.get("calibration"), self.measure)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the QPY and OpenQASM 3 files, the drawings, the gadgets and the manifest.

        Parameters
        ----------
        folder : str or Path
            It is made if it does not exist.
        overwrite : bool
            Replace circuits that are there, where otherwise `InputError` is raised.
        """
        folder = Path(folder)
        claim_folder(folder, MANIFEST_FILE, overwrite)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as name:
            scratch = Path(name)
            (scratch / "qasm").mkdir()
            for part, circuits in (("prepare", self.prepare), ("measure", self.measure)):
                with (scratch / f"{part}.qpy").open("wb") as file:
                    qpy.dump(circuits, file)
                for circuit in circuits:
                    (scratch / "qasm" / f"{part}_{circuit.name}.qasm").write_text(
                        _qasm(circuit), "utf-8"
                    )
            self._extras(scratch)
            # The manifest goes first and comes back last, so that it never describes other files.
            (folder / MANIFEST_FILE).unlink(missing_ok=True)
            for stale in folder.glob("qasm/*_circuit_*.qasm"):
                stale.unlink()
            _move_files(scratch, folder)
        write_json(folder / MANIFEST_FILE, self.manifest)

    def _summary(self) -> Summary:
        return circuits_summary(self.manifest)

    def _warnings(self) -> list[str]:
        return list(self.manifest["warnings"])


def _move_files(source: Path, target: Path) -> None:
    """Unlike `shutil.copytree`, this leaves the modes of the target's folders alone."""
    for path in sorted(source.rglob("*")):
        if path.is_dir():
            (target / path.relative_to(source)).mkdir(exist_ok=True)
        else:
            path.replace(target / path.relative_to(source))


def _qasm(circuit: QuantumCircuit) -> str:
    return qasm3.dumps(circuit, disable_constants=True)


def build_circuits(spec: Spec) -> Circuits:
    """Compile the spec's gadgets, or reuse stored ones, and emit its random circuits.

    Parameters
    ----------
    spec : Spec
        It needs `protocol.steps`. [compile] names the method and the device, and [measure]
        decides the measurement bases.

    Returns
    -------
    Circuits

    Examples
    --------
    >>> compiler = {"method": "exact", "circuits": 3}
    >>> spec = Spec(model={"size": 2}, protocol={"steps": 2}, compile=compiler)
    >>> build_circuits(spec).manifest["resets"]
    4
    """
    circuits = emit_circuits(sampler_for_circuits(checked(spec)))
    announce(circuits.manifest["warnings"])
    return circuits


def load_circuits(folder: str | os.PathLike[str]) -> Circuits:
    """Open stored circuits, of this release or any earlier one.

    Parameters
    ----------
    folder : str or Path
        Written by `tngibbs circuits` or `Circuits.save`.

    Returns
    -------
    Circuits

    Examples
    --------
    >>> compiler = {"method": "exact", "circuits": 3}
    >>> build_circuits(Spec(model={"size": 2}, protocol={"steps": 1}, compile=compiler)).save("job")
    >>> len(load_circuits("job").prepare)
    3
    """
    manifest, parts = load_manifest(folder), []
    for part in ("prepare", "measure"):
        try:
            with Path(folder, f"{part}.qpy").open("rb") as file:
                parts.append(qpy.load(file))
        except Exception as error:  # Qiskit raises many kinds for a damaged file
            raise InputError(
                f"Cannot load {part}.qpy in {folder}: {error}. Write it again."
            ) from error
    extras = {
        path.relative_to(folder): path.read_bytes()
        for pattern in _EXTRAS
        for path in Path(folder).glob(pattern)
    }

    def write(target: Path) -> None:
        for name, content in extras.items():
            (target / name).parent.mkdir(exist_ok=True)
            (target / name).write_bytes(content)

    return Circuits(parts[0], parts[1], manifest, write)


def sampler_for_circuits(spec: Spec) -> GibbsSampler:
    if spec.protocol.initial_state:
        raise InputError(
            "A circuit cannot start from a stored state. Remove protocol.initial_state; "
            "protocol.initial takes a product state."
        )
    sampler = build_sampler(spec if spec.compile else spec.updated({"compile.device": "ladder"}))
    if sampler.hamiltonian.lattice.cell:
        raise InputError("An infinite lattice has no circuit. Give a finite model.size.")
    if spec.protocol.steps is None:
        raise InputError(
            "Circuits have a fixed depth, so they need protocol.steps. Set it; `tngibbs run` shows "
            "how many steps the energy takes to settle."
        )
    return sampler


def emit_circuits(
    sampler: GibbsSampler, progress: Callable[[int, int], None] | None = None
) -> Circuits:
    spec, compiled, sites = sampler.spec, sampler.compile(), sampler.sites
    assert compiled and spec.compile and spec.protocol.steps is not None
    program = compiled.program
    layout, count, steps = program.layout, spec.compile.circuits, spec.protocol.steps
    bases = group_bases(sampler.observables.strings(), sites)
    per_step = sites * max(row["cz"] for row in compiled.report) + 3 * layout.swaps_per_step
    per_step *= len(spec.sampler.couplings) if spec.protocol.jumps == "all" else 1
    gates_per_rotation = len(FORMS[layout.device.form]) + program.is_scheduled
    gates = count * (1 + len(bases)) * steps * per_step * (1 + 2 * gates_per_rotation)
    require_memory({"Lower compile.circuits or protocol.steps.": _BYTES_PER_GATE * gates})

    described = spec.to_dict()
    identity = (
        [described[key] for key in ("model", "sampler", "protocol")],
        bases,
        list(layout.homes),
    )
    text = json.dumps([identity, [gadget.key for gadget in compiled.stored]])
    text += described.get("noise", {}).get("calibration", "")  # it sets the schedule
    batch = hashlib.sha256(text.encode()).hexdigest()[:8]
    emitter, prepare, measure, costs = Emitter(program, sampler.bloch, steps), [], [], []
    for index in range(count):
        prepared, measured = emitter.emit(index, bases)
        for circuit in (prepared, *measured):
            circuit.metadata = {"tngibbs": f"{batch}/{circuit.name}"}
        prepare.append(prepared)
        measure += measured
        depth = prepared.depth(lambda instruction: len(instruction.qubits) == 2)
        costs.append((prepared.num_nonlocal_gates() / sites, depth))
        if progress:
            progress(index + 1, count)

    drawn = spec.protocol.jumps != "all" and len(spec.sampler.couplings) > 1
    report = device_report(sampler)
    manifest = {
        "format": FORMAT,
        "batch": batch,
        "spec": described,
        "device": layout.device.name,
        "system_qubits": list(layout.homes),
        "ancilla_qubits": layout.ancillas,
        "cz_per_site": float(np.mean([cz for cz, _ in costs])),
        "max_cz_per_site": max(cz for cz, _ in costs),
        "two_qubit_depth": max(depth for _, depth in costs),
        "swaps": steps * layout.swaps_per_step,
        "resets": prepare[0].count_ops().get("reset", 0),
        "circuits": count,
        "random": drawn or bool(np.any(np.linalg.norm(sampler.bloch, axis=1) < 1 - 1e-12)),
        "bases": bases,
        "register": REGISTER,
        "noisy_gates": [
            layout.device.form,
            *sorted({*layout.device.entanglers.values()} or {"cz"}),
        ],
        "calibration": layout.calibration.to_dict() if layout.calibration else None,
        "device_report": report,
        "gadgets": compiled.report,
        "warnings": sampler.warnings + compiled.warnings + (report["warnings"] if report else []),
        "versions": library_versions(),
    }
    return Circuits(
        prepare, measure, manifest, lambda folder: _write_extras(sampler, compiled, folder)
    )


def _write_extras(sampler: GibbsSampler, compiled: Compilation, folder: Path) -> None:
    from tngibbs.circuits.drawing import draw_gadget, draw_layout

    (folder / "gadgets").mkdir()
    for gadget in compiled.stored:
        gadget.save(folder / "gadgets")
    program, lattice = compiled.program, sampler.hamiltonian.lattice
    if program.layout.device.calibration and program.layout.device.foreign is None:
        write_json(folder / "device.json", program.layout.device.to_dict())
    site = lattice.centre
    title = f"Gadget of site {site}, coupling {sampler.spec.sampler.couplings[0]}"
    circuit = program.gadgets[program.kinds[site]][0]
    draw_gadget(circuit, sampler.covering.balls[site], title).savefig(
        folder / "gadget.png", dpi=150
    )
    draw_layout(program.layout, lattice).savefig(folder / "layout.png", dpi=150)
