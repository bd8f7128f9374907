import json
from pathlib import Path

import pytest
from qiskit import qpy
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeEncoder

import tngibbs

SMALL = [
    "model.size=3",
    "compile.cz=6",
    "compile.starts=2",
    "compile.iterations=30",
    "compile.circuits=12",
]


def test_from_spec_to_counts_to_energy(cli):
    Path("specs").mkdir()
    Path("specs/ring.toml").write_text(
        cli("init", "hardware").out.replace('"ladder"', '"map.json"')
    )
    Path("specs/map.json").write_text("[[0, 1], [1, 2], [2, 0], [2, 3]]")
    spec = ["specs/ring.toml", *(word for setting in SMALL for word in ("--set", setting))]
    manifest = json.loads(cli("circuits", *spec, "--out", "out", "--json").out)
    assert (sorted(manifest["system_qubits"]), manifest["ancilla_qubits"]) == ([0, 1, 2], [3])
    assert {"layout.png", "gadget.png", "gadgets", "qasm"} <= {
        p.name for p in Path("out").iterdir()
    }
    assert cli("circuits", *spec, "--out", "out").status == 2

    with Path("out/measure.qpy").open("rb") as file:
        result = SamplerV2(default_shots=50, seed=0).run(qpy.load(file)).result()
    Path("counts.json").write_text(json.dumps([entry.data.meas.get_counts() for entry in result]))
    found = json.loads(cli("estimate", "out", "counts.json", "--json").out)
    expected = json.loads(cli("run", *spec, "--json").out)["final"]["energy_density"]
    assert abs(found["final"]["energy_density"] - expected) < 4 * found["stderr"]["energy_density"]
    assert "std. error" in cli("estimate", "out", "counts.json").out

    assert (
        "CZ per site"
        in cli("circuits", *spec, "--set", "compile.circuits=1", "--out", "out", "--overwrite").out
    )
    assert len(list(Path("out/qasm").glob("prepare*"))) == 1
    assert cli("estimate", "out", "counts.json").status == 2


def test_a_packed_folder_and_several_jobs_give_a_mitigated_energy(cli):
    Path("spec.toml").write_text(
        "model.size = 2\nsampler.radius = 0\nprotocol.steps = 1\nnoise.readout = 0.1\n"
        "compile = {method = 'exact', circuits = 10}"
    )
    write = ["circuits", "spec.toml", "--out", "out", "--files", "packed", "--json"]
    assert "Choose one from" in cli(*write, "--qpy-version", "99").err
    assert json.loads(cli(*write, "--qpy-version", "13").out)["format"] == 2
    circuits = tngibbs.load_circuits("out")
    for number, job in enumerate(circuits.jobs(20, max_circuits=15)):
        result = SamplerV2(seed=number).run(job).result()
        Path(f"{number}.json").write_text(json.dumps(result, cls=RuntimeEncoder))

    def estimate(*options):
        done = cli("estimate", "out", "1.json", "0.json", "--json", *options)
        assert "Warning" not in done.err
        return json.loads(done.out)

    raw = estimate()["final"]
    assert estimate("--mitigate")["final"] == pytest.approx(raw)  # this sampler reads perfectly
    by_spec = estimate("--mitigate-from", "spec")
    assert by_spec["diagnostics"]["mitigation"]["raw"]["final"] == raw != by_spec["final"]
    assert "have no counts" in cli("estimate", "out", "0.json").err
