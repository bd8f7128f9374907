"""The engines by name, and the choice that `auto` makes."""

import importlib
from collections.abc import Sequence
from typing import Any

from tngibbs.engines.base import EngineSettings
from tngibbs.errors import InputError
from tngibbs.models.lattice import Lattice

PEPS = "peps_trajectories"

# By module, because the tensor networks import quimb, which a small exact run can do without.
_ENGINES = {
    "dense": ("dense", "DenseEngine"),
    "mpo": ("mpo.engine", "MPOEngine"),
    "infinite_chain": ("infinite_chain.engine", "InfiniteChainEngine"),
    "pepo": ("pepo.engine", "PEPOEngine"),
    "trajectories": ("trajectories", "Trajectories"),
    PEPS: ("peps.engine", "PEPSTrajectories"),
}
_DENSE_SITES = 12  # a step then takes under a second
_STRIP_WIDTH = 2  # an MPO's bond dimension grows exponentially with the width


def engine_class(name: str, lattice: Lattice) -> Any:
    if name == "mpo" and lattice.cell and lattice.kind == "chain":
        name = "infinite_chain"
    module, attribute = _ENGINES[name]
    return getattr(importlib.import_module(f"tngibbs.engines.{module}"), attribute)


def choose_engine(names: Sequence[str], settings: EngineSettings) -> str:
    """The first of `names` that can take the problem; with none given, of all engines.

    If none of them can, the refusal names one that can.
    """

    def obstacle(engine: str) -> str | None:
        return engine_class(engine, settings.lattice).obstacle(settings)

    preferred = _preference(settings.lattice)
    wanted = names or preferred
    for engine in wanted:
        if obstacle(engine) is None:
            return engine

    causes = " ".join(
        f"The {engine} engine cannot run this: {obstacle(engine)}." for engine in wanted
    )
    able = [engine for engine in preferred if obstacle(engine) is None]
    if able:
        remedy = f"Use engine.name = '{able[0]}'."
    elif settings.update == "quimb":
        remedy = "Use engine.update = 'fused'."
    else:
        remedy = "Lower sampler.radius, or use a small lattice with engine.name = 'trajectories'."
    raise InputError(f"{causes} {remedy}")


def _preference(lattice: Lattice) -> list[str]:
    is_strip = bool(lattice.shape) and min(lattice.shape) <= _STRIP_WIDTH
    networks = ["mpo", "pepo"] if lattice.kind == "chain" or is_strip else ["pepo", "mpo"]
    if lattice.sites <= _DENSE_SITES:
        return ["dense", "trajectories", *networks]
    return [networks[0], "trajectories", networks[1], "dense", PEPS]
