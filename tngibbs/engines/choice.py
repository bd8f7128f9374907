"""The engines by name, and the choice that `auto` makes."""

from tngibbs.engines.base import Engine, Setup
from tngibbs.engines.dense import DenseEngine
from tngibbs.engines.mpo.engine import MPOEngine
from tngibbs.errors import InputError

ENGINES: dict[str, type[Engine]] = {"dense": DenseEngine, "mpo": MPOEngine}


def choose_engine(name: str, setup: Setup) -> str:
    """The engine to use. One that cannot take the problem is refused, naming one that can."""
    able = [other for other in _preference(setup) if ENGINES[other].obstacle(setup) is None]
    if name in able or (name == "auto" and able):
        return able[0] if name == "auto" else name
    refused = list(ENGINES) if name == "auto" else [name]
    causes = " ".join(
        f"The {other} engine cannot run this: {ENGINES[other].obstacle(setup)}."
        for other in refused
    )
    remedy = f"Use engine.name = '{able[0]}'." if able else "Lower sampler.radius or model.size."
    raise InputError(f"{causes} {remedy}")


def _preference(setup: Setup) -> list[str]:
    exact_up_to = 12 if setup.lattice.kind == "chain" else 14
    return ["dense", "mpo"] if setup.lattice.sites <= exact_up_to else ["mpo", "dense"]
