"""From a spec to a checked plan: bad input is refused here, before any work."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tngibbs.engines.base import Setup
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.observables import Observables
from tngibbs.models.paulis import parse_pauli
from tngibbs.models.product import bloch_vectors
from tngibbs.sampler.gadgets import choose_tau
from tngibbs.sampler.jumps import PatchJumps, build_jumps
from tngibbs.sampler.patches import Covering, cover
from tngibbs.sampler.protocol import Protocol, build_protocol
from tngibbs.simulation.resources import check_resources, engine_defaults, engine_for
from tngibbs.specs.checks import check_compiling, check_infinite, frozen_warnings
from tngibbs.specs.couplings import coupling_matrix
from tngibbs.specs.model import build_model, parameters_of, shape_of
from tngibbs.specs.spec import Spec

_EXACT_BY_DEFAULT = 12
_COMPILE_DEFAULTS: dict[str, dict[str, int]] = {
    "variational": {"cz": 12, "starts": 16, "iterations": 800},
    "paper": {"cz": 12, "starts": 50, "iterations": 8000},
    "exact": {},
}


@dataclass(frozen=True, eq=False)
class Plan:
    """A spec with every default filled in, and the ideal sampler that it describes."""

    spec: Spec
    covering: Covering
    patch_jumps: list[PatchJumps]
    observables: Observables
    bloch: np.ndarray
    warnings: list[str]
    memory: float

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.covering.hamiltonian

    @property
    def tau(self) -> float:
        assert self.spec.protocol.tau is not None
        return self.spec.protocol.tau

    def protocol(self) -> Protocol:
        table = self.spec.protocol
        return build_protocol(
            self.covering,
            self.patch_jumps,
            channel=table.channel,
            jumps=table.jumps,
            tau=self.tau,
            order=str(table.order),
            seed=table.seed,
        )

    def engine(self) -> tuple[str, Setup]:
        name, setup = engine_for(self.spec, self.covering, self.observables)
        return name, replace(setup, tau=self.tau)


def make_plan(spec: Spec, simulate: bool = True) -> Plan:
    """Check the spec against the model, and with `simulate` against the engines and the memory."""
    check_compiling(spec)
    hamiltonian = build_model(spec.model, spec.sampler.radius)
    observables = build_observables(spec, hamiltonian)
    bloch = bloch_vectors(spec.protocol.initial, hamiltonian.lattice)
    if hamiltonian.lattice.cell:
        check_infinite(spec, bloch)
    covering = cover(hamiltonian, spec.sampler.radius)
    wanted = spec.measure.exact
    diagonalize = hamiltonian.sites <= _EXACT_BY_DEFAULT if wanted is None else wanted
    engine = engine_for(spec, covering, observables) if simulate else None
    memory = check_resources(spec, covering, engine, simulate and diagonalize)

    sampler = spec.sampler
    couplings = [coupling_matrix(coupling) for coupling in sampler.couplings]
    patch_jumps = [
        build_jumps(patch, sampler.beta, sampler.envelope, couplings, sampler.normalize)
        for patch in covering.patches
    ]
    rate = max(jump.rate for patch in patch_jumps for jump in patch.jumps)
    layered = spec.compile or hamiltonian.lattice.cell
    filled = spec.updated(
        model_defaults(spec)
        | {
            "protocol.tau": choose_tau(spec.protocol.channel, rate, spec.protocol.tau),
            "protocol.order": spec.protocol.order or ("layers" if layered else "sweep"),
            "measure.exact": diagonalize,
        }
        | _compile_defaults(spec)
        | (engine_defaults(spec, *engine) if engine else {})
    )
    warnings = covering.warnings() + frozen_warnings(patch_jumps)
    return Plan(filled, covering, patch_jumps, observables, bloch, warnings, memory)


def model_defaults(spec: Spec) -> dict[str, Any]:
    values = {**parameters_of(spec.model), "size": shape_of(spec.model)}
    return {f"model.{key}": value for key, value in values.items()}


def build_observables(spec: Spec, hamiltonian: Hamiltonian) -> Observables:
    paulis = {label: parse_pauli(label, hamiltonian.sites) for label in spec.measure.paulis}
    return Observables(hamiltonian, spec.sampler.beta, spec.measure.observables, paulis)


def _compile_defaults(spec: Spec) -> dict[str, int]:
    if spec.compile is None:
        return {}
    defaults = _COMPILE_DEFAULTS[spec.compile.method]
    return {
        f"compile.{key}": getattr(spec.compile, key) or value for key, value in defaults.items()
    }
