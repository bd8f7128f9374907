"""How the PEPO declines to give a value, and which engine it names instead."""

from tngibbs.engines.base import UnreliableStateError
from tngibbs.engines.choice import any_lattice_engines
from tngibbs.models.lattice import Lattice

_MOST_PEPS_NEIGHBOURS = 4


def refusal(lattice: Lattice, cause: str) -> UnreliableStateError:
    """`cause` is a whole sentence."""
    return UnreliableStateError(
        f"The pepo engine has no trustworthy value. {cause} {usual_remedy(lattice)}"
    )


def usual_remedy(lattice: Lattice) -> str:
    """As far as the lattice alone can tell."""
    if lattice.kind == "chain":
        return "Use engine.name = 'mpo'."
    if lattice.cell:
        return (
            "Use engine.name = 'peps_trajectories' on a large torus, such as "
            "model.size = [32, 32] with model.periodic = true."
        )
    if max(map(len, lattice.neighbours)) > _MOST_PEPS_NEIGHBOURS:
        return any_lattice_engines(lattice)
    return "Use engine.name = 'peps_trajectories'."
