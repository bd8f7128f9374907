"""The manifest of a folder of circuits, and estimates from the counts that belong to it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tngibbs.circuits.estimation import estimate_observables
from tngibbs.hardware.counts import read_counts
from tngibbs.machine.files import read_versioned
from tngibbs.models.observables import Observables
from tngibbs.reports.report import Report
from tngibbs.reports.summary import describe, value_table
from tngibbs.reports.tables import Summary
from tngibbs.specs.building import build_observables
from tngibbs.specs.model import build_model
from tngibbs.specs.sampler import SamplerSpec
from tngibbs.specs.spec import Spec

FORMAT = 2
MANIFEST_FILE = "manifest.json"


def load_manifest(folder: str | os.PathLike[str]) -> dict[str, Any]:
    keys = ("spec", "batch", "bases", "circuits", "random")
    return read_versioned(Path(folder, MANIFEST_FILE), FORMAT, keys)


def stored_observables(manifest: dict[str, Any]) -> Observables:
    tables = manifest["spec"]
    sampler = SamplerSpec(beta=tables["sampler"]["beta"])
    spec = Spec(model=tables["model"], measure=tables["measure"], sampler=sampler)
    return build_observables(spec, build_model(spec.model))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Report):
    """The observables that `estimate` found from measured counts. It prints as a table.

    Attributes
    ----------
    final, stderr : dict
        The values and their standard errors, laid out as in a `Result`.
    spec, diagnostics : dict
        The circuits' spec; and the numbers of `circuits` and `shots`, and the `warnings`.

    Examples
    --------
    >>> import tngibbs
    >>> spec = Spec(model={"size": 2}, protocol={"steps": 0}, compile={"method": "exact"})
    >>> circuits = tngibbs.build_circuits(spec)
    >>> estimate(circuits, [{"00": 5}] * len(circuits.measure)).diagnostics["shots"]
    1000
    """

    final: dict[str, Any]
    stderr: dict[str, Any]

    def _summary(self) -> Summary:
        sample = "{circuits} circuit(s), {shots:,} shots in all.".format(**self.diagnostics)
        return [describe(self.spec), "", value_table(self.to_dict()), "", sample]


def estimate(circuits: Any, counts: Any) -> Estimate:
    """Turn measured counts into observables with error bars.

    The error bars hold both the shot noise and the variance from circuit to circuit.

    Parameters
    ----------
    circuits : Circuits, str or Path
        The circuits that were run, or their folder.
    counts : PrimitiveResult, list of dict, str or Path
        The SamplerV2 result of the `measure` circuits; or their count tables, in order; or a
        JSON file with that list.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import tngibbs
    >>> from qiskit_aer.primitives import SamplerV2
    >>> compiler = {"method": "exact", "circuits": 30}
    >>> spec = Spec(model={"size": 2}, protocol={"steps": 4}, compile=compiler)
    >>> circuits = tngibbs.build_circuits(spec)
    >>> found = estimate(circuits, SamplerV2(seed=1).run(circuits.measure, shots=50).result())
    >>> found.final["energy_density"] < -5 * found.stderr["energy_density"]
    True
    """
    stored = isinstance(circuits, str | os.PathLike)
    manifest = load_manifest(circuits) if stored else circuits.manifest
    return estimate_from(manifest, counts)._announced()


def estimate_from(manifest: dict[str, Any], counts: Any) -> Estimate:
    tables, bases, observables = manifest["spec"], manifest["bases"], stored_observables(manifest)
    names = [
        f"circuit_{c}_basis_{b}" for c in range(manifest["circuits"]) for b in range(len(bases))
    ]
    shots = read_counts(counts, names, observables.hamiltonian.sites, manifest["batch"])
    final, stderr, found = estimate_observables(observables, bases, shots, manifest["random"])
    total = sum(int(entry.counts.sum()) for entry in shots)
    diagnostics = {"circuits": manifest["circuits"], "shots": total, "warnings": found}
    diagnostics["energy_scale"] = observables.energy_scale
    return Estimate(tables, diagnostics, final, stderr)
