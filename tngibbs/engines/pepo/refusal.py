"""How the PEPO declines to give a value, and which engine it names instead."""

from tngibbs.engines.base import UnreliableStateError
from tngibbs.models.lattice import Lattice

_MOST_PEPS_NEIGHBOURS = 4


def refusal(lattice: Lattice, cause: str) -> UnreliableStateError:
    """`cause` is a whole sentence."""
    if lattice.kind == "chain":
        remedy = "Use engine.name = 'mpo'."
    elif lattice.cell:
        remedy = (
            "Use engine.name = 'peps_trajectories' on a large torus, such as "
            "model.size = [32, 32] with model.periodic = true."
        )
    elif max(map(len, lattice.neighbours)) > _MOST_PEPS_NEIGHBOURS:
        remedy = "Use engine.name = 'trajectories' or 'mpo'."
    else:
        remedy = "Use engine.name = 'peps_trajectories'."
    return UnreliableStateError(f"The pepo engine has no trustworthy value. {cause} {remedy}")
