"""The engine that will run a spec, and the memory that the run needs."""

from dataclasses import replace

from tngibbs.baselines import exact
from tngibbs.engines.base import Setup
from tngibbs.engines.choice import choose_engine, engine_class
from tngibbs.engines.gates import CACHE_BYTES
from tngibbs.engines.trajectories import batch_size, pilot_size
from tngibbs.errors import InputError
from tngibbs.machine.memory import require_memory
from tngibbs.machine.threads import allowed_threads
from tngibbs.models.observables import Observables
from tngibbs.sampler.patches import Covering
from tngibbs.specs.spec import Spec

_SAMPLES = 1000
_INTERPRETER_BYTES = 1e8


def engine_for(spec: Spec, covering: Covering, observables: Observables) -> tuple[str, Setup]:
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


def engine_defaults(spec: Spec, name: str, setup: Setup) -> dict[str, int]:
    if name == "trajectories":
        return {"engine.samples": spec.engine.samples or _SAMPLES}
    return {} if name == "dense" else {"engine.max_bond": setup.max_bond}


def check_resources(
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
