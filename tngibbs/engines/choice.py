"""The engines by name, and the choice that `auto` makes."""

from typing import Any

from tngibbs.engines.base import Setup
from tngibbs.engines.dense import DenseEngine
from tngibbs.engines.mpo.engine import MPOEngine
from tngibbs.engines.pepo.chain import InfiniteChainEngine
from tngibbs.engines.pepo.engine import PEPOEngine
from tngibbs.engines.trajectories import Trajectories
from tngibbs.errors import InputError

_ENGINES = {
    "dense": DenseEngine,
    "mpo": MPOEngine,
    "pepo": PEPOEngine,
    "trajectories": Trajectories,
}
_DENSE_SITES = 12
_STRIP_WIDTH = 2


def engine_class(name: str, setup: Setup) -> Any:
    if name == "mpo" and setup.lattice.cell and setup.lattice.kind == "chain":
        return InfiniteChainEngine
    return _ENGINES[name]


def choose_engine(name: str, setup: Setup) -> str:
    """The engine to use. One that cannot take the problem is refused, naming one that can."""
    obstacles = {other: engine_class(other, setup).obstacle(setup) for other in _preference(setup)}
    able = [other for other, obstacle in obstacles.items() if obstacle is None]
    if name in able or (name == "auto" and able):
        return able[0] if name == "auto" else name
    causes = " ".join(
        f"The {other} engine cannot run this: {obstacle}."
        for other, obstacle in obstacles.items()
        if name in (other, "auto")
    )
    remedy = f"Use engine.name = '{able[0]}'."
    if not able:
        remedy = "Lower sampler.radius, or use a small lattice with engine.name = 'trajectories'."
    raise InputError(f"{causes} {remedy}")


def _preference(setup: Setup) -> list[str]:
    lattice = setup.lattice
    if lattice.sites <= _DENSE_SITES:
        return ["dense", "trajectories", "mpo", "pepo"]
    if lattice.kind == "chain" or (lattice.shape and min(lattice.shape) <= _STRIP_WIDTH):
        return ["mpo", "trajectories", "pepo", "dense"]
    return ["pepo", "trajectories", "mpo", "dense"]
