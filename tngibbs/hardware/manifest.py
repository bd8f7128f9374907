"""The manifest of a folder of circuits, and estimates from the counts that belong to it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tngibbs.circuits.estimation import estimate_observables
from tngibbs.hardware.counts import read_counts
from tngibbs.machine.files import read_versioned
from tngibbs.reports.report import Report
from tngibbs.reports.summary import describe, value_table
from tngibbs.simulation.gibbs_sampler import build_observables
from tngibbs.specs.model import build_model
from tngibbs.specs.spec import SamplerSpec, Spec

FORMAT = 1
MANIFEST_FILE = "manifest.json"


def load_manifest(folder: str | os.PathLike[str]) -> dict[str, Any]:
    keys = ("spec", "batch", "bases", "circuits", "random")
    return read_versioned(Path(folder, MANIFEST_FILE), FORMAT, keys)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Report):
    """Measured observables, laid out as in a `Result`. `print(estimate)` gives a table."""

    final: dict[str, Any]
    stderr: dict[str, Any]

    def __repr__(self) -> str:
        sample = "{circuits} circuit(s), {shots:,} shots in all.".format(**self.diagnostics)
        return "\n".join([describe(self.spec), "", value_table(self.to_dict()), "", sample])


def estimate(circuits: Any, counts: Any) -> Estimate:
    """Observables, with error bars that include the circuit-to-circuit variance.

    `circuits` is a `Circuits` or its folder. `counts` is the SamplerV2 result of its `measure`
    circuits, or a list of their count dictionaries, or a JSON file with that list.
    """
    stored = isinstance(circuits, str | os.PathLike)
    manifest = load_manifest(circuits) if stored else circuits.manifest
    return estimate_from(manifest, counts)._announced()


def estimate_from(manifest: dict[str, Any], counts: Any) -> Estimate:
    tables, bases = manifest["spec"], manifest["bases"]
    sampler = SamplerSpec(beta=tables["sampler"]["beta"])
    spec = Spec(model=tables["model"], measure=tables["measure"], sampler=sampler)
    observables = build_observables(spec, build_model(spec.model))
    names = [
        f"circuit_{c}_basis_{b}" for c in range(manifest["circuits"]) for b in range(len(bases))
    ]
    shots = read_counts(counts, names, observables.hamiltonian.sites, manifest["batch"])
    final, stderr, found = estimate_observables(observables, bases, shots, manifest["random"])
    total = sum(int(entry.counts.sum()) for entry in shots)
    diagnostics = {"circuits": manifest["circuits"], "shots": total, "warnings": found}
    return Estimate(tables, diagnostics, final, stderr)
