"""The circuits' layout, their jobs, and their folder."""

import lzma
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import qasm3, qpy
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2, SamplerV2

import tngibbs
from tests import oracle
from tests.circuits.helpers import backend, quietly
from tests.hardware.helpers import batch, label
from tngibbs.hardware import folder, jobs

EDGES = [(5, 1), (1, 3), (3, 0), (1, 4), (0, 2)]
EVERYTHING = ["specific_heat", "magnetization", "correlator"]


@pytest.fixture(scope="module")
def spec():
    return tngibbs.Spec(
        model=oracle.CHIRAL | {"size": 3},
        sampler={"radius": 0},
        protocol={"steps": 1, "initial": "0+r", "jumps": "all"},
        compile={"method": "exact", "circuits": 1, "device": backend(EDGES)},
        measure={"observables": EVERYTHING, "paulis": ["X0 Y1"]},
    )


@pytest.fixture(scope="module")
def circuits(spec):
    return without_drawings(quietly(tngibbs.build_circuits, spec))


def without_drawings(built):
    """They take most of the time of saving."""
    return tngibbs.Circuits(built.prepare, built.measure, built.manifest, lambda folder: None)


def test_laid_out_observables_give_the_predicted_values(spec, circuits):
    assert circuits.manifest["system_qubits"] != [0, 1, 2]
    [prepare], operators = circuits.prepare, circuits.observables()
    operators["own"] = SparsePauliOp("IYX").apply_layout(prepare.layout)
    estimator = EstimatorV2(options={"backend_options": {"method": "density_matrix"}})
    [result] = estimator.run([(prepare, list(operators.values()))]).result()
    found, final = (
        dict(zip(operators, result.data.evs, strict=True)),
        quietly(tngibbs.run, spec).final,
    )
    assert found["own"] == found["X0 Y1"] == pytest.approx(final["paulis"]["X0 Y1"])
    assert found["energy_density"] == pytest.approx(final["energy_density"])
    assert found["magnetization_y"] == pytest.approx(final["magnetization"]["y"])
    variance = found["energy_squared"] - (3 * found["energy_density"]) ** 2
    assert variance / 3 == pytest.approx(final["specific_heat"])
    assert {"Z0", "Z1", "Z0 Z1"} <= set(found)


@pytest.mark.parametrize("version", [qpy.QPY_COMPATIBILITY_VERSION, None])
@pytest.mark.parametrize("files", ["plain", "packed"])
def test_qiskit_alone_reads_the_layout_and_the_labels(circuits, files, version, tmp_path):
    circuits.save(tmp_path, files=files, qpy_version=version)
    opener, suffix = (lzma.open, ".qpy.xz") if files == "packed" else (open, ".qpy")
    for part in ("prepare", "measure", "readout"):
        with opener(tmp_path / (part + suffix), "rb") as file:
            assert file.read(7)[6] == (version or qpy.QPY_VERSION)
            file.seek(0)
            read = qpy.load(file)
        assert read == getattr(circuits, part)
        assert list(map(label, read)) == list(map(label, getattr(circuits, part)))
        assert read[-1].layout.final_index_layout() == circuits.manifest["system_qubits"]
    assert tngibbs.load_circuits(tmp_path).measure == circuits.measure


def test_the_qasm_has_physical_qubits_and_its_label(circuits, tmp_path):
    circuits.save(tmp_path)
    text = (tmp_path / "qasm" / "measure_circuit_0_basis_1.qasm").read_text()
    for site, qubit in enumerate(circuits.manifest["system_qubits"]):
        assert f"meas[{site}] = measure ${qubit};" in text
    assert label(circuits.measure[1]) in text
    assert qasm3.loads(text).count_ops() == circuits.measure[1].count_ops()


def test_only_a_large_folder_of_a_large_lattice_is_packed(monkeypatch, tmp_path):
    def names():
        return {path.name for path in tmp_path.rglob("*") if path.suffix not in (".json", ".png")}

    wide = without_drawings(batch(model__size=21, protocol__initial="up", compile__circuits=2))
    wide.save(tmp_path)
    size = sum(path.stat().st_size for path in tmp_path.rglob("*.q*"))
    assert {"prepare.qpy", "measure.qpy", "prepare_circuit_1.qasm"} <= names()
    monkeypatch.setattr(folder, "MOST_PLAIN_BYTES", 0.9 * size)
    with pytest.warns(UserWarning, match="is packed.*--files plain"):
        wide.save(tmp_path, overwrite=True)
    assert names() - {"qasm"} == {"prepare.qpy.xz", "measure.qpy.xz", "readout.qpy.xz"}
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.q*")) < size / 10
    monkeypatch.setattr(folder, "ALWAYS_PLAIN_SITES", 21)
    tngibbs.load_circuits(tmp_path).save(tmp_path, overwrite=True)
    assert "measure.qpy" in names() and "measure.qpy.xz" not in names()
    assert tngibbs.load_circuits(tmp_path).manifest == wide.manifest


@pytest.mark.parametrize("number", [1, 2])
def test_a_stored_folder_of_each_format_runs_and_is_mitigated(number):
    path = oracle.stored_circuits() if number == 1 else oracle.DATA / "circuits-format-2"
    circuits = tngibbs.load_circuits(path)
    assert circuits.manifest["format"] == number
    assert circuits.measure[0].layout.final_index_layout() == circuits.manifest["system_qubits"]
    [job] = circuits.jobs(100)
    found = tngibbs.estimate(path, SamplerV2(seed=1).run(job).result(), mitigate=True)
    assert not np.any(found.diagnostics["mitigation"]["flips"])


@pytest.mark.parametrize("gates", [("cz", "rz", "sx"), ("cx", "u"), ("cz", "r")], ids=str)
def test_the_readout_circuits_flip_every_site_with_the_backends_gates(gates):
    device = backend(EDGES, gates)
    readout = batch(compile__device=device, compile__circuits=1).readout
    assert set(readout[1].count_ops()) <= set(device.operation_names)
    result = SamplerV2().run(readout, shots=5).result()
    assert [entry.data.meas.get_counts() for entry in result] == [{"000": 5}, {"111": 5}]


def test_jobs_keep_to_each_limit_and_run_every_circuit(monkeypatch):
    circuits = batch()

    def split(wanted, **options):
        found, shots = circuits.jobs(wanted, **options), Counter()
        for circuit, _, each in (pub for job in found for pub in job):
            shots[circuit.name] += each
        assert all(shots[circuit.name] == wanted for circuit in circuits.measure)
        assert len({each for job in found for _, _, each in job}) == 1
        return found

    assert [len(job) for job in split(100)] == [36 + 4]
    assert [len(job) for job in split(100, readout=False, max_circuits=16)] == [16, 16, 4]
    assert [len(job) for job in split(10**6)] == [10] * 4
    assert [job[0][2] for job in split(3000, max_shots=1024)] == [1000]
    gates = sum(circuit.count_ops()["cz"] for circuit in circuits.measure)
    monkeypatch.setitem(jobs.IBM_LIMITS, "two-qubit gates", gates)
    assert len(split(100)) == 1
    monkeypatch.setitem(jobs.IBM_LIMITS, "two-qubit gates", gates - 1)
    assert len(split(100)) == 2
    monkeypatch.setitem(jobs.IBM_LIMITS, "instructions", 70)
    with pytest.raises(tngibbs.InputError, match=r"circuit_0_basis_0 alone has \d+ instructions"):
        circuits.jobs(100)


def test_a_backends_own_limit_is_kept_and_its_name_is_in_the_label(circuits):
    generic = backend(EDGES)
    limited = SimpleNamespace(name="other", target=generic.target, num_qubits=6, max_circuits=2)
    first, second = (batch(compile__device=d, compile__circuits=1) for d in (generic, limited))
    assert [len(job) for job in second.jobs(10)] == [2, 2, 1]
    assert first.manifest["batch"] != second.manifest["batch"]


def test_bad_options_are_refused_before_anything_is_written(circuits, tmp_path):
    for options, message in [({"qpy_version": 3}, "one from 13"), ({"files": "pack"}, "'packed'")]:
        with pytest.raises(tngibbs.InputError, match=message):
            circuits.save(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
    with pytest.raises(tngibbs.InputError, match="shots = 0 is not allowed"):
        circuits.jobs(0)
