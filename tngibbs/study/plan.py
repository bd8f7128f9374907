"""From a spec to a checked plan: bad input is refused here, before any work."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tngibbs.baselines import exact
from tngibbs.engines.base import Setup
from tngibbs.engines.choice import choose_engine, engine_class
from tngibbs.engines.gates import CACHE_BYTES
from tngibbs.engines.threads import allowed_threads
from tngibbs.errors import InputError
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.observables import Observables
from tngibbs.models.paulis import parse_pauli
from tngibbs.models.product import bloch_vectors
from tngibbs.sampler.gadgets import choose_tau
from tngibbs.sampler.jumps import PatchJumps, build_jumps
from tngibbs.sampler.patches import Covering, cover
from tngibbs.sampler.protocol import Protocol, build_protocol
from tngibbs.study.couplings import coupling_matrix
from tngibbs.study.memory import require_memory
from tngibbs.study.model_spec import build_model, parameters_of, shape_of
from tngibbs.study.sampling import batch_size, pilot_size
from tngibbs.study.spec import Spec

_EXACT_BY_DEFAULT = 12
_FROZEN_SHARE = 0.01
_SAMPLES = 1000
_INTERPRETER_BYTES = 1e8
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
        name, setup = _engine_for(self.spec, self.covering, self.observables)
        return name, replace(setup, tau=self.tau)


def make_plan(spec: Spec, simulate: bool = True) -> Plan:
    """Check the spec against the model, and with `simulate` against the engines and the memory."""
    compile_defaults = _compile_defaults(spec)
    hamiltonian = build_model(spec.model, spec.sampler.radius)
    observables = build_observables(spec, hamiltonian)
    bloch = bloch_vectors(spec.protocol.initial, hamiltonian.lattice)
    if hamiltonian.lattice.cell:
        _check_infinite(spec, bloch)
    covering = cover(hamiltonian, spec.sampler.radius)
    wanted = spec.measure.exact
    diagonalize = hamiltonian.sites <= _EXACT_BY_DEFAULT if wanted is None else wanted
    engine = _engine_for(spec, covering, observables) if simulate else None
    memory = _check_resources(spec, covering, engine, simulate and diagonalize)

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
        | compile_defaults
        | (_engine_defaults(spec, *engine) if engine else {})
    )
    warnings = covering.warnings() + _frozen(patch_jumps)
    return Plan(filled, covering, patch_jumps, observables, bloch, warnings, memory)


def model_defaults(spec: Spec) -> dict[str, Any]:
    values = {**parameters_of(spec.model), "size": shape_of(spec.model)}
    return {f"model.{key}": value for key, value in values.items()}


def build_observables(spec: Spec, hamiltonian: Hamiltonian) -> Observables:
    paulis = {label: parse_pauli(label, hamiltonian.sites) for label in spec.measure.paulis}
    return Observables(hamiltonian, spec.sampler.beta, spec.measure.observables, paulis)


def _compile_defaults(spec: Spec) -> dict[str, int]:
    if spec.compile is None:
        if spec.noise is not None:
            raise InputError(
                "[noise] acts on compiled gates, and the spec has no [compile] table. "
                "Add one (it may be empty), or remove [noise]."
            )
        return {}
    if spec.protocol.channel == "exponential":
        raise InputError(
            "The exponential channel has no one-ancilla circuit. "
            "Use protocol.channel = 'balanced' or 'dilation'."
        )
    defaults = _COMPILE_DEFAULTS[spec.compile.method]
    return {
        f"compile.{key}": getattr(spec.compile, key) or value for key, value in defaults.items()
    }


def _check_infinite(spec: Spec, bloch: np.ndarray) -> None:
    for refused, cause in (
        (
            spec.protocol.order == "sweep",
            "has no first site to sweep from. Use protocol.order = 'layers'",
        ),
        (
            spec.protocol.jumps == "random",
            "cannot draw jumps site by site. Use protocol.jumps = 'average'",
        ),
        (
            np.ptp(bloch, axis=0).any(),
            "starts uniform. Use one state for all sites in protocol.initial",
        ),
        (spec.measure.exact, "cannot be diagonalized. Remove measure.exact"),
        (
            spec.compile and spec.compile.device != "ladder",
            "fits no device. Use compile.device = 'ladder'",
        ),
    ):
        if refused:
            raise InputError(f"An infinite lattice {cause}.")


def _engine_for(spec: Spec, covering: Covering, observables: Observables) -> tuple[str, Setup]:
    table, lattice = spec.engine, covering.hamiltonian.lattice
    held = allowed_threads() * batch_size(lattice.sites, table.batch)
    if spec.protocol.steps is None:
        held += pilot_size(lattice.sites, table.samples or _SAMPLES) // 4
    setup = Setup(
        lattice,
        patch=covering.largest,
        radius=min(covering.radius, covering.largest - 1),
        distinct=len(covering.patches),
        longest=max(map(len, [(), *observables.paulis.values(), *covering.hamiltonian.terms])),
        held=held,
        has_kraus=spec.protocol.channel != "exponential",
        **table.model_dump(include={"cutoff", "boundary_bond", "gate_cutoff", "bond_check"}),
    )
    # Asking for samples is asking for trajectories.
    wanted = "trajectories" if table.name == "auto" and table.samples else table.name
    name = choose_engine(wanted, setup)
    return name, replace(
        setup, max_bond=table.max_bond or engine_class(name, setup).default_bond or 1
    )


def _engine_defaults(spec: Spec, name: str, setup: Setup) -> dict[str, int]:
    if name == "trajectories":
        return {"engine.samples": spec.engine.samples or _SAMPLES}
    return {} if name == "dense" else {"engine.max_bond": setup.max_bond}


def _check_resources(
    spec: Spec, covering: Covering, engine: tuple[str, Setup] | None, diagonalize: bool
) -> float:
    sites, couplings = covering.hamiltonian.sites, len(spec.sampler.couplings)
    entries = sum(4**patch.sites for patch in covering.patches)
    needs = {
        "Lower sampler.radius.": 16.0 * (entries * (1 + 3 * couplings) + 24 * 4**covering.largest)
    }
    if engine:
        name, setup = engine
        gates = min(CACHE_BYTES, 24.0 * sum(16**patch.sites for patch in covering.patches))
        remedy = (
            "Use another engine.name"
            if name in ("dense", "trajectories")
            else "Lower engine.max_bond"
        )
        needs[f"{remedy}, or a smaller model.size."] = (
            engine_class(name, setup).memory(setup) + gates
        )
    if diagonalize:
        if sites > exact.MAX_SITES:
            raise InputError(
                f"Exact diagonalization takes up to {exact.MAX_SITES} sites, and the model has "
                f"{sites}. Remove measure.exact."
            )
        needs["Set measure.exact = false."] = exact.memory(sites)
    require_memory(needs)
    return sum(needs.values()) + _INTERPRETER_BYTES


def _frozen(patch_jumps: list[PatchJumps]) -> list[str]:
    share = min(patch.open_share for patch in patch_jumps)
    if share >= _FROZEN_SHARE:
        return []
    return [
        f"On some sites the jumps remove energy at only {share:.1e} of the possible rate, so the "
        "energy can stand still far from its thermal value. Use sampler.envelope = 'metropolis', "
        "and couplings that do not commute with H."
    ]
