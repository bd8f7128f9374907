"""The paper's setting: `dilation` gadgets at τ = 0.1, averaged over circuits, on a 12-site ring."""

import tngibbs
from experiments.harness import Study

MODELS = {
    "mixed_field_ising": "mixed-field Ising",
    "transverse_field_ising": "transverse-field Ising",
    "xxz": "XXZ",
}


def ring(
    study: Study,
    *,
    time: float,
    name: str = "mixed_field_ising",
    beta: float = 1.0,
    radius: int = 1,
    tau: float = 0.1,
    bond: int = 32,
) -> tngibbs.Spec:
    """The MPO stands in for the dense engine, which `--full` uses."""
    exact = {"name": "dense"}
    return tngibbs.Spec(
        model={"name": name, "size": study.pick(12, quick=4), "periodic": True},
        sampler={"beta": beta, "radius": radius},
        protocol={
            "channel": "dilation",
            "tau": tau,
            "steps": study.pick(round(time / tau), quick=10),
        },
        engine=study.pick({"name": "mpo", "max_bond": bond}, quick=exact, full=exact),
    )


def small_ring(study: Study, spec: tngibbs.Spec) -> tngibbs.Spec:
    """The same run on 8 sites, which the dense engine takes exactly."""
    return spec.updated({"model.size": study.pick(8, quick=4), "engine.name": "dense"})


def compiled_ring(study: Study, tau: float, depth: int) -> tngibbs.Spec:
    """The ring at β = 1 and t = 10, with the paper's compiler at the paper's effort."""
    effort = study.pick({}, quick={"compile.starts": 2, "compile.iterations": 100})
    return ring(study, time=10, tau=tau).updated(
        {"compile.method": "paper", "compile.cz": depth} | effort
    )


def depths(study: Study) -> list[int]:
    return study.pick([6, 12, 18, 24], quick=[6])
